import type { Duration } from '../../base/duration';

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
export type Month = (typeof MONTHS)[number];

export const DAYS_OF_WEEK = ['SUNDAY', 'MONDAY', 'TUESDAY', 'WEDNESDAY', 'THURSDAY', 'FRIDAY', 'SATURDAY'] as const;
export type DayOfWeek = (typeof DAYS_OF_WEEK)[number];

/** Both ends are included. */
export interface Range<Unit> {
  start: Unit;
  end: Unit;
  step: number;
}

export type LooseRange<Unit> = { start: Unit; end?: Unit; step?: number } | Unit;

type Field<Unit> = LooseRange<Unit> | LooseRange<Unit>[] | '*';

/** Matches the times at which every field matches. The time of day is 0 by default, and the date is any. */
export interface CalendarSpec {
  second?: Field<number>;
  minute?: Field<number>;
  hour?: Field<number>;
  dayOfMonth?: Field<number>;
  month?: Field<Month>;
  year?: Field<number>;
  dayOfWeek?: Field<DayOfWeek>;
  comment?: string;
}

/** Matches `offset` past each multiple of `every`, counted from the epoch. */
export interface IntervalSpec {
  every: Duration;
  offset?: Duration;
}

/** The times of all the calendars, intervals and cron expressions together, less those that `skip` matches. */
export interface ScheduleSpec {
  calendars?: CalendarSpec[];
  intervals?: IntervalSpec[];
  /** Five fields; or six, with the year last; or seven, with the second first. */
  cronExpressions?: string[];
  skip?: CalendarSpec[];
  startAt?: Date;
  endAt?: Date;
  /** Delays each time by up to this much, and never past the next. */
  jitter?: Duration;
  /** An IANA name such as `Europe/Paris`. UTC by default. */
  timezone?: string;
}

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
