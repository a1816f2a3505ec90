import ms from 'ms';
import { show } from './show';

/** Milliseconds, or one number and one unit: `'500ms'`, `'30s'`, `'2.5 hours'`, `'1 month'` (30 days). */
export type Duration = number | string;

const MONTH_MS = 30 * 86_400_000;
const MONTHS = /^(-?(?:\d+|\d*\.\d+)) *(?:months?|mo)$/i;
const MAX_CACHED = 1000;
const cache = new Map<string, number>();

/**
 * Converts a duration to milliseconds. Negative durations pass through.
 *
 * @throws {TypeError} If it is not a finite duration. The message starts from `what`, the option's name.
 */
export function toMs(duration: Duration, what: string = 'duration'): number {
  const value = typeof duration === 'string' ? (cache.get(duration) ?? parse(duration)) : duration;
  if (Number.isFinite(value)) return value;
  throw new TypeError(
    `Invalid ${what}: ${show(duration)}. Give a finite number of milliseconds, or one number and one unit, ` +
      `such as '500ms', '30s', '5 minutes', '2.5 hours', '7 days' or '1 month'.`,
  );
}

/** Converts an optional timeout, where 0 and nullish mean unset and a negative value is a `TypeError`. */
export function optionalMs(duration: Duration | undefined | null, what: string = 'duration'): number | undefined {
  if (duration === undefined || duration === null) return undefined;
  const value = toMs(duration, what);
  if (value < 0) throw new TypeError(`Invalid ${what}: ${show(duration)}. Give a positive duration, or leave it out.`);
  return value === 0 ? undefined : value;
}

function parse(text: string): number {
  if (text === '') return NaN;
  const months = MONTHS.exec(text);
  const exact = months ? Number(months[1]) * MONTH_MS : ms(text as ms.StringValue);
  if (!Number.isFinite(exact)) return NaN;
  // Removes floating-point error, which would make '1.1h' 3960000.0000000005.
  const value = Number.isInteger(exact) ? exact : Number(exact.toPrecision(15));
  if (cache.size >= MAX_CACHED) cache.clear();
  cache.set(text, value);
  return value;
}

/** A duration in the largest unit that gives it exactly, as `toMs` reads it: `7d`, `90s`. */
export function showDuration(durationMs: number): string {
  const units = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1_000 };
  const [unit, size] = Object.entries(units).find(([, each]) => durationMs >= each && durationMs % each === 0) ?? [
    'ms',
    1,
  ];
  return `${durationMs / size}${unit}`;
}
