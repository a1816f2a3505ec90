/** Each alarm takes 16 bytes. */
const MAX_ALARMS = 500_000;

/** When each alarm of an inbox is due, by its revision. If there are too many, it keeps those that are due first. */
export class DueList {
  /** Alarms that are due at this time or later may have been left out. */
  completeUntilMs: number = Infinity;
  private times: number[] = [];
  private revisions: number[] = [];
  private earliestMs = Infinity;

  constructor(private readonly limit: number = MAX_ALARMS) {}

  /** Call this in the order of revisions. */
  add(revision: number, dueAtMs: number): void {
    if (this.times.length >= this.limit) {
      this.completeUntilMs = Float64Array.from(this.times).sort()[this.limit >> 1];
      this.keep((atMs) => atMs < this.completeUntilMs);
    }
    if (dueAtMs >= this.completeUntilMs) return;
    this.times.push(dueAtMs);
    this.revisions.push(revision);
    this.earliestMs = Math.min(this.earliestMs, dueAtMs);
  }

  /** The revisions of the alarms that are due by then, lowest first. */
  dueBy(timeMs: number): number[] {
    return timeMs < this.earliestMs ? [] : this.revisions.filter((_, index) => this.times[index] <= timeMs);
  }

  removeDueBy(timeMs: number): void {
    if (timeMs >= this.earliestMs) this.keep((atMs) => atMs > timeMs);
  }

  private keep(isKept: (atMs: number) => boolean): void {
    this.revisions = this.revisions.filter((_, index) => isKept(this.times[index]));
    this.times = this.times.filter(isKept);
    this.earliestMs = this.times.reduce((earliest, atMs) => Math.min(earliest, atMs), Infinity);
  }
}
