import type * as Croner from 'croner';
import { toMs } from '../base/duration';
import { ValueError } from '../base/errors';

const EVERY = /^@every\s+(.+)$/;
const TIME_ZONE = /^(?:CRON_)?TZ=(\S+)\s+(.+)$/;

/** The first time after `afterMs` that matches a workflow's `cronSchedule`. Throws `ValueError` if there is none. */
export function nextCronTime(schedule: string, afterMs: number): number {
  try {
    const interval = EVERY.exec(schedule.trim())?.[1];
    const nextMs = interval === undefined ? nextMatch(schedule.trim(), afterMs) : afterMs + sumOfDurations(interval);
    if (nextMs > afterMs) return nextMs;
    throw new Error('it names no future time');
  } catch (error) {
    throw new ValueError(
      `cronSchedule ${JSON.stringify(schedule)} cannot be used: ${(error as Error).message}. ` +
        `Give five fields, such as '0 9 * * MON', or '@daily' or '@every 90s'.`,
    );
  }
}

function nextMatch(schedule: string, afterMs: number): number {
  const { Cron } = require('croner') as typeof Croner;
  const [, timezone = 'UTC', pattern = schedule] = TIME_ZONE.exec(schedule) ?? [];
  return new Cron(pattern, { timezone }).nextRun(new Date(afterMs))?.getTime() ?? 0;
}

/** Cron intervals are written as in Go, where `1h30m` is allowed. */
export function sumOfDurations(text: string): number {
  return text.split(/(?<=[a-z])(?=\d)/i).reduce((sum, part) => sum + toMs(part, 'the interval'), 0);
}
