import { type CalendarSpecDescription, DAYS_OF_WEEK, MONTHS, type Range } from './spec-types';

export const LAST_YEAR = 2199;
export const DAY_MS = 86_400_000;
const HOUR_MS = 3_600_000;
const MINUTE_MS = 60_000;

type Matcher = (value: number) => boolean;

function matcher<Unit>(ranges: Range<Unit>[], names?: readonly Unit[]): Matcher {
  const index = (unit: Unit): number => (names ? names.indexOf(unit) : (unit as number));
  const values = new Set<number>();
  for (const { start, end, step } of ranges) {
    for (let value = index(start); value <= index(end); value += step) values.add(value);
  }
  return (value) => values.has(value);
}

/** A calendar spec, matched against wall-clock time. A "local" time is what the clock shows, read as if in UTC. */
export class Calendar {
  private readonly month: Matcher;
  private readonly year: Matcher;
  private readonly dayOfMonth: Matcher;
  private readonly dayOfWeek: Matcher;
  /** Hour, minute and second. */
  private readonly clockFields: { matches: Matcher; unitMs: number; count: number; isWhole: boolean }[];

  constructor(spec: CalendarSpecDescription) {
    this.month = matcher(spec.month, MONTHS);
    this.year = spec.year.length > 0 ? matcher(spec.year) : () => true;
    this.dayOfMonth = matcher(spec.dayOfMonth);
    this.dayOfWeek = matcher(spec.dayOfWeek, DAYS_OF_WEEK);
    const fields = [
      [spec.hour, HOUR_MS, 24],
      [spec.minute, MINUTE_MS, 60],
      [spec.second, 1_000, 60],
    ] as const;
    this.clockFields = fields.map(([ranges, unitMs, count]) => {
      const matches = matcher(ranges);
      return { matches, unitMs, count, isWhole: Array.from({ length: count }, (_, value) => value).every(matches) };
    });
  }

  /**
   * The first matching time at or after `localMs`, which must be a whole second. `Infinity` if there is none by
   * `LAST_YEAR`.
   */
  firstFrom(localMs: number): number {
    for (let atMs = localMs; new Date(atMs).getUTCFullYear() <= LAST_YEAR;) {
      const nextMs = this.leaveMismatch(atMs);
      if (nextMs === atMs) return atMs;
      atMs = nextMs;
    }
    return Infinity;
  }

  /** If the time matches, the end of its second, minute, hour or day: the longest of them that matches throughout. */
  matchesUntil(localMs: number): number | undefined {
    if (this.leaveMismatch(localMs) !== localMs) return undefined;
    return nextMultiple(localMs, this.clockFields.findLast(({ isWhole }) => !isWhole)?.unitMs ?? DAY_MS);
  }

  /** The end of the largest unit that does not match, or the time itself if all do. */
  private leaveMismatch(atMs: number): number {
    const date = new Date(atMs);
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    if (!this.year(year)) return Date.UTC(year + 1, 0);
    if (!this.month(month)) return Date.UTC(year, month + 1);
    if (!this.dayOfMonth(date.getUTCDate()) || !this.dayOfWeek(date.getUTCDay())) return nextMultiple(atMs, DAY_MS);
    for (const { matches, unitMs, count } of this.clockFields) {
      if (!matches(Math.floor(atMs / unitMs) % count)) return nextMultiple(atMs, unitMs);
    }
    return atMs;
  }
}

export function nextMultiple(afterMs: number, unitMs: number): number {
  return (Math.floor(afterMs / unitMs) + 1) * unitMs;
}
