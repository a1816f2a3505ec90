/** Each costs some memory, and a lease that must be extended about once a second. */
const MAX_EXEMPTIONS = 10_000;

/**
 * A small message that is held for long, such as a reminder, does not count against its partition's window.
 * This bounds them for the whole node instead. Past the bound they stay in their windows, and so slow the intake.
 */
export class WindowExemptions {
  private used = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly limit: number = MAX_EXEMPTIONS) {}

  /** Calls `leaveWindow` as soon as there is room, which is usually at once. */
  request(leaveWindow: () => void): void {
    if (this.used >= this.limit) return void this.waiting.add(leaveWindow);
    this.used++;
    leaveWindow();
  }

  /** Ends a request, whether it has been granted or not. */
  release(leaveWindow: () => void): void {
    if (this.waiting.delete(leaveWindow)) return;
    const [next] = this.waiting;
    if (this.waiting.delete(next)) next();
    else this.used--;
  }
}
