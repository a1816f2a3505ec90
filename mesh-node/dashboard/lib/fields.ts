// Reads what people type into forms. Each reader takes the form's fields and a field's name, gives undefined for a
// field that is left blank, and throws a FieldError for text that it cannot read as it was meant.
import toMs, { type StringValue } from 'ms';
import { parseJson } from '../../../src/base/json';
import { formatCount, messageOf } from './format';

export type Fields = Record<string, string>;

/** An error that a dialog shows beside the field with this `name` attribute. */
export class FieldError extends Error {
  constructor(
    readonly field: string,
    message: string,
  ) {
    super(message);
  }
}

type Reader<T, Rest extends unknown[]> = (fields: Fields, name: string, ...rest: Rest) => T | undefined;

/** Refuses a blank field: `required(readDuration, fields, 'for')`. */
export function required<T, Rest extends unknown[]>(
  read: Reader<T, Rest>,
  fields: Fields,
  name: string,
  ...rest: Rest
): T {
  const value = read(fields, name, ...rest);
  if (value === undefined) throw new FieldError(name, 'Fill this in.');
  return value;
}

/** Text without the spaces around it. */
export function readText(fields: Fields, name: string): string | undefined {
  return fields[name]?.trim() || undefined;
}

/** A name or an id, trimmed. Spaces alone are refused, since a blank field often means "any" or "make one up". */
export function readName(fields: Fields, name: string): string | undefined {
  const text = readText(fields, name);
  if (text === undefined && fields[name]) throw new FieldError(name, 'This holds only spaces.');
  return text;
}

const AMOUNT = /(\d+(?:\.\d+)?|\.\d+) *([a-z]+)[ ,]*/gi;
const DURATION_EXAMPLES = 'such as 45s, 10m or 1h 30m';

/** The milliseconds of `90s`, `1h30m` or `1 hour 30 minutes`. Undefined for other text. */
export function parseDuration(text: string): number | undefined {
  if (text === '' || text.replace(AMOUNT, '') !== '') return undefined;
  // To some a capital M is a month, and to others a minute.
  if (/\d *M(?![a-zA-Z])/.test(text)) return undefined;
  const parts = [...text.matchAll(AMOUNT)].map(([, amount, unit]) => toMs((amount + unit) as StringValue));
  return parts.every(Number.isFinite) ? Math.round(parts.reduce((sum, part) => sum + part)) : undefined;
}

/** A duration of more than zero, in milliseconds. A bare number is refused, since it could be in any unit. */
export function readDuration(fields: Fields, name: string): number | undefined {
  const text = readText(fields, name);
  if (text === undefined) return undefined;
  const ms = Number(text) === 0 ? 0 : parseDuration(text);
  if (ms === 0) throw new FieldError(name, `Give more than zero, ${DURATION_EXAMPLES}.`);
  if (ms !== undefined) return ms;
  if (/^[\d.]+$/.test(text)) throw new FieldError(name, `Add a unit, such as ${text}s, ${text}m or ${text}h.`);
  throw new FieldError(name, `Give a length of time, ${DURATION_EXAMPLES}.`);
}

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ]+(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?)? *(Z|UTC|[+-]\d\d:\d\d)?$/i;

/** A time as ISO text in UTC. One that names no zone is in `zone`: `UTC`, or empty for the browser's own. */
export function readTime(fields: Fields, name: string, zone: string): string | undefined {
  const text = readText(fields, name);
  if (text === undefined) return undefined;
  const [, day, hour = '0', minute = '00', second = ':00', offset = zone] = TIME.exec(text) ?? [];
  const suffix = offset.toUpperCase().replace('UTC', 'Z');
  const time = new Date(`${day}T${hour.padStart(2, '0')}:${minute}${second}${suffix}`);
  // A Date takes 30 February for a day in March.
  if (time.toJSON() && new Date(day).toJSON()?.startsWith(day)) return time.toISOString();
  throw new FieldError(name, 'Give a date and time, such as 2026-03-01 14:30.');
}

interface Range {
  least?: number;
  most?: number;
  /** Refuses this number and all below it. */
  above?: number;
  isWhole?: boolean;
}

export function readNumber(fields: Fields, name: string, range: Range = {}): number | undefined {
  const text = readText(fields, name);
  if (text === undefined) return undefined;
  const { least = -Infinity, most = Infinity, above = -Infinity, isWhole } = range;
  const number = /^-?(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : NaN;
  const refuse = (wanted: string): never => {
    throw new FieldError(name, `Give ${wanted}.`);
  };
  if (!Number.isFinite(number)) refuse(`a number, such as ${isWhole ? '5' : '5 or 2.5'}`);
  if (isWhole && !Number.isSafeInteger(number)) refuse('a whole number');
  if (number <= above) refuse(`more than ${formatCount(above)}`);
  if (number < least) refuse(`at least ${formatCount(least)}`);
  if (number > most) refuse(`at most ${formatCount(most)}`);
  return number;
}

export function readJson(fields: Fields, name: string): unknown {
  const text = readText(fields, name);
  try {
    return text && parseJson(text, 'This', Infinity);
  } catch (error) {
    const advice = error instanceof RangeError ? '' : 'This must be JSON, with text in double quotes. ';
    throw new FieldError(name, advice + messageOf(error));
  }
}

/** JSON values with commas between them. A blank field is no arguments. */
export function readArguments(fields: Fields, name: string): unknown[] {
  return readJson({ [name]: `[${fields[name] ?? ''}]` }, name) as unknown[];
}
