import { type Duration, msToNumber } from '../../sdk/common';

export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  return Array.isArray(value) ? 'an array' : 'an object';
}

export function checkText(value: unknown, what: string, maxBytes: number): string {
  if (
    typeof value === 'string' &&
    value !== '' &&
    value.isWellFormed() &&
    new TextEncoder().encode(value).length <= maxBytes
  )
    return value;
  throw new TypeError(`${what} must be text of 1 to ${maxBytes} bytes, but is ${show(value)}.`);
}

export function checkArgs(args: unknown): unknown[] {
  if (Array.isArray(args)) return args;
  throw new TypeError(`The arguments must be an array, as in [1, 'two'], but are ${show(args)}.`);
}

export function checkOptions(options: unknown, caller: string, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`The options of ${caller} must be an object, but are ${show(options)}.`);
  }
  const unknown = Object.entries(options).find(([name, value]) => value !== undefined && !known.includes(name));
  if (unknown) throw new TypeError(`${caller} has no option ${show(unknown[0])}. It takes: ${known.join(', ')}.`);
}

export function positiveMs(duration: Duration, what: string): number {
  const ms = msToNumber(duration, what);
  if (ms > 0) return ms;
  throw new TypeError(`${what} must be longer than 0, but is ${show(duration)}.`);
}

export function positiveMsOrInfinity(duration: Duration, what: string): number {
  return duration === 'infinity' || duration === Infinity ? Infinity : positiveMs(duration, `${what} (or 'infinity')`);
}
