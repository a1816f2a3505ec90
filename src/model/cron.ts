import type * as Croner from 'croner';
import { toMs } from '../base/duration';
import { ValueError } from '../base/errors';
import { inFormat1Run } from '../base/run-format';

const EVERY = /^@every\s+(.+)$/;
const TIME_ZONE = /^(?:CRON_)?TZ=(\S+)\s+(.+)$/;

const PARTS = /^(?:(?:CRON_)?TZ=(\S+)\s+)?(.*?)(?:\s+#\s*(.*))?$/s;
const INTERVAL = /^@every\s+([^/]+)(?:\/(\S+))?$/;
/** The lowest and highest value of each field, from the second to the year. */
const BOUNDS = [
  [0, 59],
  [0, 59],
  [0, 23],
  [1, 31],
  [1, 12],
  [0, 6],
  [1, 9999],
];

const FIELDS = [
  'second: give 0 to 59',
  'minute: give 0 to 59',
  'hour: give 0 to 23',
  'day of the month: give 1 to 31',
  'month: give 1 to 12, or JAN to DEC',
  'weekday: give 0 to 7, or SUN to SAT',
  'year: give four digits',
];

/** A cron expression, taken apart. */
export interface CronParts {
  /** Five fields, six with the second first, seven with the year too, or a name such as `@daily`. */
  pattern: string;
  /** Set for `@every`, in place of a pattern's times. */
  interval?: { everyMs: number; offsetMs?: number };
  timezone?: string;
  comment?: string;
}

/**
 * Reads the dialect that all of jetmesh takes. The pattern that it gives is in standard form, as `0-59/15` for `0/15`,
 * which nodes of format 1 read too. `sixth` says what six fields mean if the last may be a weekday or a year.
 */
export function splitCron(expression: string, sixth: 'weekday' | 'year'): CronParts {
  const [, timezone, text, comment] = PARTS.exec(expression.trim())!;
  const [, every, offset] = INTERVAL.exec(text) ?? [];
  if (every) {
    const interval = { everyMs: sumOfDurations(every), offsetMs: offset ? sumOfDurations(offset) : undefined };
    return { pattern: text, interval, timezone, comment };
  }
  const fields = text.split(/\s+/);
  if (fields.length === 6) {
    const isWeekday = /^\+?(\d(?!\d)|[a-z])/i.test(fields[5]);
    if (/^\d{4}/.test(fields[5]) || (sixth === 'year' && !isWeekday)) fields.unshift('0');
  }
  const bounds = fields.length === 5 ? BOUNDS.slice(1) : BOUNDS;
  const pattern = fields.map((field, index) => {
    const [lowest, highest] = bounds[index] ?? [];
    return field.replace(
      /(?<=^|,)(\w*)(?=\/)/g,
      (start) => `${start || lowest}-${/^7$/.test(start) && highest === 6 ? 7 : highest}`,
    );
  });
  return { pattern: pattern.join(' '), timezone, comment };
}

/** Takes a cron expression apart as a workflow's `cronSchedule` does. It does not check the pattern's fields. */
export function parseCron(expression: string): CronParts {
  if (inFormat1Run()) return { pattern: expression };
  const parts = splitCron(expression, 'weekday');
  if (parts.interval?.offsetMs === undefined) return parts;
  throw new ValueError('Only a schedule takes an offset after @every, since elsewhere the interval counts from now');
}

/** A `cronSchedule` in the form that is stored, and that `nextCronTime` reads. */
export function compileCronSchedule(schedule: string): string {
  try {
    const { pattern, interval, timezone } = parseCron(schedule);
    if (!timezone || interval) return pattern;
    return `${schedule.trim().startsWith('TZ=') ? 'TZ' : 'CRON_TZ'}=${timezone} ${pattern}`;
  } catch (error) {
    throw unusable(schedule, error);
  }
}

function unusable(schedule: string, error: unknown): ValueError {
  return new ValueError(
    `cronSchedule ${JSON.stringify(schedule)} cannot be used: ${(error as Error).message}. ` +
      `Give five fields, such as '0 9 * * MON', or '@daily' or '@every 90s'.`,
  );
}

/** The first time after `afterMs` that matches a workflow's `cronSchedule`. Throws `ValueError` if there is none. */
export function nextCronTime(schedule: string, afterMs: number): number {
  try {
    const interval = EVERY.exec(schedule.trim())?.[1];
    const nextMs = interval === undefined ? nextMatch(schedule.trim(), afterMs) : afterMs + sumOfDurations(interval);
    if (nextMs > afterMs) return nextMs;
    throw new Error('it names no future time');
  } catch (error) {
    throw unusable(schedule, error);
  }
}

function nextMatch(schedule: string, afterMs: number): number {
  const { Cron } = require('croner') as typeof Croner;
  const [, timezone = 'UTC', pattern = schedule] = TIME_ZONE.exec(schedule) ?? [];
  return (
    readPattern(pattern, (text) => new Cron(text, { timezone }))
      .nextRun(new Date(afterMs))
      ?.getTime() ?? 0
  );
}

/** Gives `read(pattern)`. If that throws, the error names the field to blame, in place of croner's own terms. */
export function readPattern<T>(pattern: string, read: (pattern: string) => T): T {
  try {
    return read(pattern);
  } catch (cause) {
    throw new Error(findMistake(pattern, read) ?? (cause as Error).message.replace(/^CronPattern: |\.$/g, ''), {
      cause,
    });
  }
}

function findMistake(pattern: string, read: (pattern: string) => unknown): string | undefined {
  const fields = pattern.split(/\s+/);
  if (pattern.startsWith('@')) return `${JSON.stringify(pattern)} is not a known name`;
  if (fields.length < 5 || fields.length > 7)
    return `it has ${fields.length} ${fields.length === 1 ? 'field' : 'fields'}`;
  const names = fields.length === 5 ? FIELDS.slice(1) : FIELDS;
  for (const [index, field] of fields.entries()) {
    try {
      read(fields.map((_, at) => (at === index ? field : '*')).join(' '));
    } catch {
      return `${JSON.stringify(field)} is no valid ${names[index]}`;
    }
  }
  return undefined;
}

/** Cron intervals are written as in Go, where `1h30m` is allowed. */
function sumOfDurations(text: string): number {
  return text.split(/(?<=[a-z])(?=\d)/i).reduce((sum, part) => sum + toMs(part, 'the interval'), 0);
}
