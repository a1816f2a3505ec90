import {
  type CalendarSpecDescription,
  DAYS_OF_WEEK,
  MONTHS,
  type Range,
} from '../../../../src/features/schedules/spec-types';
import type { ScheduleSummary } from '../../../http/types';
import { formatExactDuration } from '../../lib/format';

const MAX_LISTED = 3;

function valuesOf({ start, end, step }: Range<number | string>): (number | string)[] {
  const names: readonly string[] = MONTHS.some((month) => month === start) ? MONTHS : DAYS_OF_WEEK;
  const [from, to] = [start, end].map((value) => (typeof value === 'string' ? names.indexOf(value) : value));
  const values = Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, index) => from + index * step);
  return typeof start === 'string' ? values.map((index) => names[index]) : values;
}

function field(ranges: Range<number | string>[], least: number | string, most: number | string): string {
  const unit = (value: number | string): string => (typeof value === 'string' ? value.slice(0, 3) : String(value));
  const parts = ranges.map(({ start, end, step }) => {
    if (start === end) return unit(start);
    // A few values are easier to read than the step between them.
    const values = valuesOf({ start, end, step });
    if (step > 1 && values.length <= MAX_LISTED) return values.map(unit).join(',');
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

/** One phrase for each part of a spec: as it was typed, if it was given as text. */
export function describeSpec({ spec, cronExpressions }: ScheduleSummary): string[] {
  const { intervals, calendars, skip, timezone = 'UTC' } = spec;
  const cron = (calendar: object): string => `${toCron(calendar as CalendarSpecDescription)} ${timezone}`;
  const typed = (text: string): string => {
    if (/^\s*@every\s/.test(text)) return text.replace('@', '');
    return text.includes('TZ=') ? text : text.replace(/(?=\s+#)|$/, ` ${timezone}`);
  };
  const times = cronExpressions?.map(typed) ?? [
    ...intervals.map(
      ({ every, offset }) => `every ${formatExactDuration(every)}${offset ? ` + ${formatExactDuration(offset)}` : ''}`,
    ),
    ...calendars.map(cron),
  ];
  const phrases = [...times, ...skip.map((calendar) => `except ${cron(calendar)}`)];
  return phrases.length ? phrases : ['when triggered'];
}

/** As `Sat 2026-03-07 09:00:00`. */
export function formatInZone(at: string, timeZone: string): string {
  const date = new Date(at);
  // Swedish writes dates and times as ISO does.
  return `${date.toLocaleDateString('en-US', { timeZone, weekday: 'short' })} ${date.toLocaleString('sv', { timeZone })}`;
}
