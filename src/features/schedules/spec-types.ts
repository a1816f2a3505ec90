import type { Duration } from '../../base/duration';

/** The names that a calendar's `month` takes, from January. */
export const MONTHS = [
  'JANUARY',
  'FEBRUARY',
  'MARCH',
  'APRIL',
  'MAY',
  'JUNE',
  'JULY',
  'AUGUST',
  'SEPTEMBER',
  'OCTOBER',
  'NOVEMBER',
  'DECEMBER',
] as const;
/** A month, as a calendar names it. */
export type Month = (typeof MONTHS)[number];

/** The names that a calendar's `dayOfWeek` takes, from Sunday. */
export const DAYS_OF_WEEK = ['SUNDAY', 'MONDAY', 'TUESDAY', 'WEDNESDAY', 'THURSDAY', 'FRIDAY', 'SATURDAY'] as const;
/** A weekday, as a calendar names it. */
export type DayOfWeek = (typeof DAYS_OF_WEEK)[number];

/** Every `step`th value from `start` to `end`. Both ends are included. */
export interface Range<Unit> {
  start: Unit;
  end: Unit;
  step: number;
}

/** One value of a calendar's field, or a range of them. `end` is `start` by default, and `step` is 1. */
export type LooseRange<Unit> = { start: Unit; end?: Unit; step?: number } | Unit;

type Field<Unit> = LooseRange<Unit> | LooseRange<Unit>[] | '*';

/** Matches the times at which every field matches. The time of day is 0 by default, and the date is any. */
export interface CalendarSpec {
  second?: Field<number>;
  minute?: Field<number>;
  hour?: Field<number>;
  dayOfMonth?: Field<number>;
  month?: Field<Month>;
  /** Up to 2199. */
  year?: Field<number>;
  dayOfWeek?: Field<DayOfWeek>;
  /** A note for people, which has no effect. */
  comment?: string;
}

/** Matches `offset` past each multiple of `every`, counted from the epoch. */
export interface IntervalSpec {
  /** At least 1 s. */
  every: Duration;
  /** 0 by default. */
  offset?: Duration;
}

/**
 * The times of all the calendars, intervals and cron expressions together, less those that `skip` matches. It may have
 * 500 calendars, 500 intervals and 500 skips.
 */
export interface ScheduleSpec {
  calendars?: CalendarSpec[];
  intervals?: IntervalSpec[];
  /** Five fields; or six, with the year last; or seven, with the second first. */
  cronExpressions?: string[];
  /** These have a calendar's defaults, so to skip a whole day set `hour`, `minute` and `second` to `'*'`. */
  skip?: CalendarSpec[];
  /** No time before this counts. */
  startAt?: Date;
  /** No time after this counts. */
  endAt?: Date;
  /** Delays each time by up to this much, and never past the next. */
  jitter?: Duration;
  /**
   * An IANA name such as `Europe/Paris`. UTC by default. It applies to calendars and cron, and does not move an
   * interval.
   */
  timezone?: string;
}

/** A calendar with its defaults filled in, and every field as a list of ranges. */
export interface CalendarSpecDescription {
  second: Range<number>[];
  minute: Range<number>[];
  hour: Range<number>[];
  dayOfMonth: Range<number>[];
  month: Range<Month>[];
  /** Empty for any year. */
  year: Range<number>[];
  dayOfWeek: Range<DayOfWeek>[];
  comment?: string;
}

/** An interval with its durations in ms. */
export interface IntervalSpecDescription {
  every: number;
  offset: number;
}

/** A spec with its durations in ms, and its cron expressions turned into calendars. */
export interface ScheduleSpecDescription extends Pick<ScheduleSpec, 'startAt' | 'endAt' | 'timezone'> {
  calendars: CalendarSpecDescription[];
  intervals: IntervalSpecDescription[];
  skip: CalendarSpecDescription[];
  jitter?: number;
}
