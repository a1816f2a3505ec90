import { types } from 'node:util';
import { optionalMs, toMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { positiveInteger } from '../../base/option-checks';
import { show } from '../../base/show';
import { LAST_YEAR } from './calendar';
import { parseCronExpression } from './cron-expression';
import {
  type CalendarSpec,
  type CalendarSpecDescription,
  DAYS_OF_WEEK,
  type IntervalSpec,
  type IntervalSpecDescription,
  type LooseRange,
  MONTHS,
  type Range,
  type ScheduleSpec,
  type ScheduleSpecDescription,
} from './spec-types';
import { TimeZone } from './time-zone';

const MAX_ENTRIES = 500;
const SHORTEST_INTERVAL_MS = 1_000;

const checkSpec = lenientOptions('A schedule spec', [
  'calendars',
  'intervals',
  'cronExpressions',
  'skip',
  'startAt',
  'endAt',
  'jitter',
  'timezone',
]);
const checkCalendar = lenientOptions('A calendar', [
  'second',
  'minute',
  'hour',
  'dayOfMonth',
  'month',
  'year',
  'dayOfWeek',
  'comment',
]);
const checkInterval = lenientOptions('An interval', ['every', 'offset']);
const checkRange = lenientOptions('A range', ['start', 'end', 'step']);

/** Checks a spec, and gives it in the one form that is both stored and described. */
export function compileSpec(spec: ScheduleSpec): ScheduleSpecDescription {
  checkSpec(spec);
  const crons = listOf(spec.cronExpressions, 'cronExpressions').map(parseCronExpression);
  const calendars = [...listOf(spec.calendars, 'calendars'), ...crons.flatMap(({ calendar }) => calendar ?? [])];
  const intervals = [...listOf(spec.intervals, 'intervals'), ...crons.flatMap(({ interval }) => interval ?? [])];
  return {
    calendars: listOf(calendars, 'calendars').map(compileCalendar),
    intervals: listOf(intervals, 'intervals').map(compileInterval),
    skip: listOf(spec.skip, 'skip').map(compileCalendar),
    startAt: spec.startAt ? checkDate(spec.startAt, 'startAt') : undefined,
    endAt: spec.endAt ? checkDate(spec.endAt, 'endAt') : undefined,
    jitter: optionalMs(spec.jitter, 'jitter'),
    timezone: oneTimeZone([spec, ...crons].flatMap(({ timezone }) => timezone || [])),
  };
}

export function checkDate(date: Date, what: string): Date {
  if (types.isDate(date) && date.getTime() >= 0) return new Date(date);
  throw new ValueError(`${what} must be a valid Date in 1970 or later, but is ${show(date)}.`);
}

function listOf<T>(list: T[] | undefined, what: string): T[] {
  if (list === undefined || list === null) return [];
  if (Array.isArray(list) && list.length <= MAX_ENTRIES) return list;
  throw new ValueError(`${what} must be an array of at most ${MAX_ENTRIES} entries, but is ${show(list)}.`);
}

function oneTimeZone(names: string[]): string | undefined {
  const [name, other] = new Set(names);
  if (other) throw new ValueError(`A schedule has one time zone, but is given ${show(name)} and ${show(other)}.`);
  try {
    new TimeZone(name).offsetAt(0);
    return name;
  } catch (cause) {
    throw new ValueError(`The time zone ${show(name)} is not known. Give an IANA name, such as 'Europe/Paris'.`, cause);
  }
}

function compileInterval(interval: IntervalSpec): IntervalSpecDescription {
  checkInterval(interval);
  const every = Math.round(toMs(interval.every, 'every'));
  const offset = Math.round(optionalMs(interval.offset, 'offset') ?? 0);
  if (every >= SHORTEST_INTERVAL_MS && offset < every) return { every, offset };
  throw new ValueError(`An interval must be 1 second or more, and longer than its offset, but is ${show(interval)}.`);
}

function compileCalendar(calendar: CalendarSpec): CalendarSpecDescription {
  checkCalendar(calendar);
  const { second = 0, minute = 0, hour = 0, dayOfMonth = '*', month = '*', dayOfWeek = '*', year = '*' } = calendar;
  const isAnyYear = year === '*' || (Array.isArray(year) && year.length === 0);
  return {
    second: compileField('second', second, numbers(0, 59)),
    minute: compileField('minute', minute, numbers(0, 59)),
    hour: compileField('hour', hour, numbers(0, 23)),
    dayOfMonth: compileField('dayOfMonth', dayOfMonth, numbers(1, 31)),
    month: compileField('month', month, MONTHS),
    year: isAnyYear ? [] : compileField('year', year, numbers(1970, LAST_YEAR)),
    dayOfWeek: compileField('dayOfWeek', dayOfWeek, DAYS_OF_WEEK),
    comment: calendar.comment,
  };
}

function numbers(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

function compileField<Unit>(
  name: string,
  field: LooseRange<Unit> | LooseRange<Unit>[] | '*',
  units: readonly Unit[],
): Range<Unit>[] {
  const [first, last] = [units[0], units.at(-1)!];
  if (field === '*') return [{ start: first, end: last, step: 1 }];
  const ranges = listOf<LooseRange<Unit>>(Array.isArray(field) ? field : [field], name);
  if (ranges.length === 0) throw new ValueError(`A calendar's ${name} is an empty list, which no time matches.`);
  return ranges.map((loose): Range<Unit> => {
    const range = (typeof loose === 'object' ? loose : { start: loose }) as { start: Unit; end?: Unit; step?: number };
    checkRange(range);
    const { start, step } = range;
    const end = range.end ?? start;
    if (units.includes(start) && units.indexOf(end) >= units.indexOf(start)) {
      return { start, end, step: positiveInteger(step, `The step of ${name}`, 1) };
    }
    throw new ValueError(
      `A calendar's ${name} must be a value or a rising range from ${first} to ${last}, but is ${show(loose)}.`,
    );
  });
}
