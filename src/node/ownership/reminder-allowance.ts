/** Each reminder costs the memory of its run, and a lease that must be extended about once a second. */
const MAX_REMINDERS = 10_000;

/**
 * A reminder can be held for as long as a local activity runs, so it does not count against its partition's window.
 * This bounds them for the whole node instead. Past the bound they stay in their windows, and so slow the intake.
 */
export class ReminderAllowance {
  private used = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly limit: number = MAX_REMINDERS) {}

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
