import type * as Croner from 'croner';
import { parseCron } from '../../common';
import type { Library } from './library';

// Any node may replay a job, so local time is UTC everywhere, and the default locale is fixed.
export const LOCALE = 'en-US';
const PARTS = ['Date', 'FullYear', 'Hours', 'Milliseconds', 'Minutes', 'Month', 'Seconds'] as const;
const ISO_DATE = /^[+-]?\d{4,6}(-\d\d){0,2}$/;
const ISO_TIME = /\dT\d/;
const ZONE = /:\d\d(\.\d+)?\s*(Z|[+-]\d\d:?\d\d)|\b(UTC?|GMT|[ECMP][SD]T)\b/i;
const MAX_REMEMBERED_SECONDS = 64;
const LEAST_CRON_DELAY_SECONDS = 5;

function parse(given: unknown): number {
  const text = String(given).trim();
  if (ISO_DATE.test(text) || ZONE.test(text)) return Date.parse(text);
  return Date.parse(ISO_TIME.test(text) ? `${text}Z` : `${text} UTC`);
}

function toDate(value: unknown): Date {
  const isText = typeof value === 'string';
  const ms =
    isText && !/^\d+$/.test(value)
      ? parse(value)
      : isText || typeof value === 'number' || value instanceof Date
        ? +value
        : NaN;
  const date = new Date(ms);
  if (!Number.isNaN(date.getTime())) return date;
  throw new TypeError(`${String(value).slice(0, 80)} is not a date, a time in ms or an ISO string`);
}

/** Caches formatted times by the second, since nearly all times that are asked for are recent. */
const compactSeconds = new Map<number, string>();

/** `YYYYMMDDHHmmss.SSS`, in UTC. */
export function compactTime(time: number | Date): string {
  const ms = Math.trunc(+time);
  const second = Math.floor(ms / 1_000);
  let text = compactSeconds.get(second);
  if (text === undefined) {
    if (compactSeconds.size >= MAX_REMEMBERED_SECONDS) compactSeconds.clear();
    compactSeconds.set(second, (text = new Date(ms).toISOString().replace(/[-:T]|\d+Z/g, '')));
  }
  return text + String(ms - second * 1_000).padStart(3, '0');
}

function toDateString(date: Date): string {
  const [weekday, day, month, year] = date.toUTCString().split(/,? /);
  return `${weekday} ${month} ${day} ${year}`;
}

function localized(method: 'toLocaleString' | 'toLocaleDateString' | 'toLocaleTimeString'): Library[string] {
  return (date, locales, options) =>
    toDate(date)[method]([locales ?? [], LOCALE].flat(), { timeZone: 'UTC', ...options });
}

export const date: Library = {
  now() {
    return this.world.now();
  },
  yyyymmdd() {
    return new Date(this.world.now()).toISOString().slice(0, 10);
  },
  toISOXString(value) {
    return compactTime(toDate(value ?? this.world.now()));
  },
  parse,
  fromISOString: toDate,
  UTC: (...parts) => Date.UTC(...(parts as [number])),
  getTime: (value) => toDate(value).getTime(),
  valueOf: (value: unknown) => toDate(value).getTime(),
  getTimezoneOffset: () => 0,
  setTime: (value, ms) => toDate(value).setTime(ms),
  toDateString: (value) => toDateString(toDate(value)),
  toISOString: (value) => toDate(value).toISOString(),
  toJSON: (value) => toDate(value).toJSON(),
  toString: (value: unknown) =>
    `${toDateString(toDate(value))} ${toDate(value).toUTCString().slice(-12)}+0000 (Coordinated Universal Time)`,
  toLocaleString: localized('toLocaleString'),
  toLocaleDateString: localized('toLocaleDateString'),
  toLocaleTimeString: localized('toLocaleTimeString'),
};
for (const zone of ['', 'UTC']) {
  for (const part of [...PARTS, 'Day'] as const)
    date[`get${zone}${part}`] = (value) => toDate(value)[`getUTC${part}`]();
  for (const part of PARTS)
    date[`set${zone}${part}`] = (value, ...to) => toDate(value)[`setUTC${part}`](...(to as [number]));
}

export const cron: Library = {
  nextDelay(expression) {
    if (typeof expression !== 'string') return -1;
    const { Cron } = require('croner') as typeof Croner;
    this.spend(100_000);
    const nowMs = this.world.now();
    const { pattern, interval, timezone } = parseCron(expression);
    const next = interval
      ? new Date(nowMs + interval.everyMs)
      : new Cron(pattern, timezone ? { timezone } : { utcOffset: 0 }).nextRun(new Date(nowMs));
    if (!next) throw new RangeError(`'${expression}' names no time in the future`);
    // Rounded up, since a loop that woke early would find the same time again, and run twice for it.
    return Math.max(LEAST_CRON_DELAY_SECONDS, Math.ceil((next.getTime() - nowMs) / 1_000));
  },
};
