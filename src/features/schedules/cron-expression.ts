import type * as Croner from 'croner';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { messageOf, show } from '../../base/show';
import { readPattern, splitCron } from '../../model/cron';
import { type CalendarSpec, DAYS_OF_WEEK, type IntervalSpec, MONTHS, type Range } from './spec-types';

/** How croner marks a weekday that counts in every week of the month. */
const EVERY_WEEK = 63;

interface ParsedCron {
  calendar?: CalendarSpec;
  interval?: IntervalSpec;
  timezone?: string;
}

export function parseCronExpression(expression: string): ParsedCron {
  checkName(expression, 'A cron expression');
  try {
    const { timezone, pattern, interval, comment } = splitCron(expression, 'year');
    if (interval) return { timezone, interval: { every: interval.everyMs, offset: interval.offsetMs } };
    return { timezone, calendar: { ...toCalendar(pattern), comment } };
  } catch (error) {
    throw new ValueError(
      `The cron expression ${show(expression)} cannot be used: ${messageOf(error)}. Give five fields, such as ` +
        `'0 9 * * MON'; six, with the year last; seven, with the second first; or '@daily' or '@every 90s'.`,
    );
  }
}

function toCalendar(pattern: string): CalendarSpec {
  const { CronPattern } = require('croner') as typeof Croner;
  const parsed = readPattern(pattern, (text) => new CronPattern(text, undefined, { sloppyRanges: true }));
  const isRelative = parsed.lastDayOfMonth || parsed.lastWeekday || parsed.nearestWeekdays.some(Boolean);
  if (isRelative || parsed.dayOfWeek.some((weeks) => weeks && weeks !== EVERY_WEEK)) {
    throw new Error('L, W and # are not supported');
  }
  return {
    second: rangesOf(parsed.second, Number),
    minute: rangesOf(parsed.minute, Number),
    hour: rangesOf(parsed.hour, Number),
    dayOfMonth: rangesOf(parsed.day, (index) => index + 1),
    month: rangesOf(parsed.month, (index) => MONTHS[index]),
    dayOfWeek: rangesOf(parsed.dayOfWeek, (index) => DAYS_OF_WEEK[index]),
    year: parsed.year.every(Boolean) ? '*' : rangesOf(parsed.year, Number),
  };
}

/** Gathers the set positions into evenly spaced runs. */
function rangesOf<Unit>(flags: number[], unitOf: (index: number) => Unit): Range<Unit>[] {
  const ranges: Range<number>[] = [];
  for (const [index, isSet] of flags.entries()) {
    if (!isSet) continue;
    const last = ranges.at(-1);
    if (last && (last.start === last.end || index - last.end === last.step)) {
      Object.assign(last, { end: index, step: index - last.end });
    } else ranges.push({ start: index, end: index, step: 1 });
  }
  return ranges.map(({ start, end, step }) => ({ start: unitOf(start), end: unitOf(end), step }));
}
