import {
  type CalendarSpecDescription,
  DAYS_OF_WEEK,
  MONTHS,
  type Range,
} from '../../../src/features/schedules/spec-types';
import type { ScheduleSummary } from '../../http/types';
import { formatDuration } from '../lib/format';

function field(ranges: Range<number | string>[], least: number | string, most: number | string): string {
  const unit = (value: number | string): string => (typeof value === 'string' ? value.slice(0, 3) : String(value));
  const parts = ranges.map(({ start, end, step }) => {
    if (start === end) return unit(start);
    const reachesEnd = end === most || (typeof end === 'number' && typeof most === 'number' && end + step > most);
    return `${start === least && reachesEnd ? '*' : `${unit(start)}-${unit(end)}`}${step > 1 ? `/${step}` : ''}`;
  });
  return parts.join(',');
}

/** Writes a calendar as a cron expression, in the five, six or seven fields that `cronExpressions` takes. */
function toCron(calendar: CalendarSpecDescription): string {
  const second = field(calendar.second, 0, 59);
  const year = field(calendar.year, 0, 0);
  const five = [
    field(calendar.minute, 0, 59),
    field(calendar.hour, 0, 23),
    field(calendar.dayOfMonth, 1, 31),
    field(calendar.month, MONTHS[0], MONTHS[11]),
    field(calendar.dayOfWeek, DAYS_OF_WEEK[0], DAYS_OF_WEEK[6]),
  ];
  return (second === '0' ? [...five, year] : [second, ...five, year || '*']).join(' ').trim();
}

/** One phrase for each part of a spec. */
export function describeSpec({ intervals, calendars, skip, timezone = 'UTC' }: ScheduleSummary['spec']): string[] {
  const cron = (calendar: object): string => `${toCron(calendar as CalendarSpecDescription)} ${timezone}`;
  const phrases = [
    ...intervals.map(
      ({ every, offset }) => `every ${formatDuration(every)}${offset ? ` + ${formatDuration(offset)}` : ''}`,
    ),
    ...calendars.map(cron),
    ...skip.map((calendar) => `except ${cron(calendar)}`),
  ];
  return phrases.length ? phrases : ['when triggered'];
}
