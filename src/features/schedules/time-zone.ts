const OFFSET = /GMT([+-])(\d\d):(\d\d)(?::(\d\d))?/;
const MAX_CACHED = 100;
const formats = new Map<string, Intl.DateTimeFormat>();

/** How far a zone's clocks are from UTC, by this process's time zone data. */
export class TimeZone {
  private readonly format: Intl.DateTimeFormat | undefined;

  /** Throws `RangeError` for a name that is not known. */
  constructor(name = 'UTC') {
    if (name === 'UTC') return;
    if (formats.size >= MAX_CACHED) formats.clear();
    this.format = formats.get(name) ?? new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
    formats.set(name, this.format);
  }

  offsetAt(atMs: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] = OFFSET.exec(this.format?.format(atMs) ?? '') ?? [];
    return (sign === '-' ? -1_000 : 1_000) * (Number(hours) * 3_600 + Number(minutes) * 60 + Number(seconds));
  }

  /** When the offset changes, if it does after `fromMs` and by `toMs`. They must be too near for it to change twice. */
  changeWithin(fromMs: number, toMs: number): number | undefined {
    const offsetMs = this.offsetAt(fromMs);
    if (this.offsetAt(toMs) === offsetMs) return undefined;
    let [before, after] = [Math.floor(fromMs / 1_000), Math.ceil(toMs / 1_000)];
    while (after - before > 1) {
      const middle = Math.floor((before + after) / 2);
      if (this.offsetAt(middle * 1_000) === offsetMs) before = middle;
      else after = middle;
    }
    return after * 1_000;
  }
}
