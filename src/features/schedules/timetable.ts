import { hash } from '../../base/hash';
import { Calendar, DAY_MS, nextMultiple } from './calendar';
import type { ScheduleSpecDescription } from './spec-types';
import { TimeZone } from './time-zone';

/** No change of a zone's offset is larger than this, and no two are nearer. */
const STEADY_MS = 2 * DAY_MS;

export interface Slot {
  /** The time that the spec names. */
  nominalMs: number;
  /** The nominal time plus its jitter. */
  dueMs: number;
  /** The search was cut short: nothing matches up to this time, and the next search goes on from here. */
  isBookmark?: true;
}

/** The times of a spec. `budget` bounds how many it looks at in all, since `skip` can rule out every one. */
export class Timetable {
  private readonly zone: TimeZone;
  private readonly calendars: { calendar: Calendar; afterMs: number; nextMs: number }[];
  private readonly skips: Calendar[];

  constructor(
    private readonly spec: ScheduleSpecDescription,
    private readonly jitterSeed: string,
    private budget: number,
  ) {
    this.zone = new TimeZone(spec.timezone);
    this.calendars = spec.calendars.map((one) => ({ calendar: new Calendar(one), afterMs: Infinity, nextMs: 0 }));
    this.skips = spec.skip.map((one) => new Calendar(one));
  }

  get isSpent(): boolean {
    return this.budget <= 0;
  }

  /** The first slot after a nominal time, or undefined if there are no more. */
  after(nominalMs: number): Slot | undefined {
    const { startAt, endAt } = this.spec;
    let afterMs = Math.max(nominalMs, (startAt?.getTime() ?? 0) - 1);
    do {
      this.budget--;
      const atMs = this.nextNamed(afterMs);
      if (atMs === Infinity || atMs > (endAt?.getTime() ?? Infinity)) return undefined;
      const skippedUntilMs = this.skippedUntil(atMs);
      if (skippedUntilMs === undefined) return { nominalMs: atMs, dueMs: atMs + this.jitterOf(atMs) };
      afterMs = skippedUntilMs - 1;
    } while (!this.isSpent);
    return { nominalMs: afterMs, dueMs: afterMs, isBookmark: true };
  }

  /** The jitter is a hash of the time, so that every node and client computes the same. */
  private jitterOf(nominalMs: number): number {
    if (!this.spec.jitter) return 0;
    const mostMs = Math.min(this.spec.jitter, this.nextNamed(nominalMs) - nominalMs);
    return Math.floor((hash(`${this.jitterSeed} ${nominalMs}`) / 2 ** 32) * mostMs);
  }

  private nextNamed(afterMs: number): number {
    let firstMs = Infinity;
    for (const { every, offset } of this.spec.intervals) {
      firstMs = Math.min(firstMs, nextMultiple(afterMs - offset, every) + offset);
    }
    for (const known of this.calendars) {
      if (afterMs < known.afterMs || afterMs >= known.nextMs) {
        Object.assign(known, { afterMs, nextMs: this.nextOf(known.calendar, afterMs) });
      }
      firstMs = Math.min(firstMs, known.nextMs);
    }
    return firstMs;
  }

  /** Local times match literally: one that a change of the clocks leaves out never comes, and one repeated comes twice. */
  private nextOf(calendar: Calendar, afterMs: number): number {
    for (let fromMs = nextMultiple(afterMs, 1_000); ;) {
      const offsetMs = this.zone.offsetAt(fromMs);
      const matchMs = calendar.firstFrom(fromMs + offsetMs) - offsetMs;
      const horizonMs = Math.min(matchMs, fromMs + STEADY_MS);
      const changeMs = this.zone.changeWithin(fromMs, horizonMs);
      if (changeMs === undefined && (matchMs === horizonMs || matchMs === Infinity)) return matchMs;
      fromMs = changeMs ?? Math.max(horizonMs, matchMs - STEADY_MS);
    }
  }

  private skippedUntil(atMs: number): number | undefined {
    if (this.skips.length === 0) return undefined;
    const offsetMs = this.zone.offsetAt(atMs);
    const untilMs = Math.max(...this.skips.map((skip) => skip.matchesUntil(atMs + offsetMs) ?? -Infinity)) - offsetMs;
    return untilMs === -Infinity ? undefined : (this.zone.changeWithin(atMs, untilMs) ?? untilMs);
  }
}
