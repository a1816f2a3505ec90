import { mapValues } from './payload-converter';
import { isBytes } from './stored';

/** Makes `JSON.stringify` write a history's bytes as `{ "$bytes": base64 }`. */
export function withJsonForm<T extends object>(history: T): T {
  return Object.defineProperty(history, 'toJSON', { value: () => convert(history, bytesToJson) });
}

/** Restores the bytes in a history that went through JSON. A history that did not is returned as it is. */
export function fromJsonForm<T>(history: unknown): T {
  return (firstBytesOf(history) === 'json' ? convert(history, bytesFromJson) : history) as T;
}

/** All the bytes of a history are in one form. Finding out which is much cheaper than copying one that needs no change. */
function firstBytesOf(value: unknown): 'json' | 'binary' | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  if (isBytes(value)) return 'binary';
  if ('$bytes' in value) return 'json';
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    const form = firstBytesOf(member);
    if (form) return form;
  }
  return undefined;
}

function bytesToJson(value: object): object | undefined {
  return isBytes(value) ? { $bytes: Buffer.from(value).toString('base64') } : undefined;
}

function bytesFromJson(value: object): object | undefined {
  if (isBytes(value)) return value;
  return '$bytes' in value && typeof value.$bytes === 'string' ? Buffer.from(value.$bytes, 'base64') : undefined;
}

function convert(value: unknown, replace: (value: object) => object | undefined): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => convert(item, replace));
  return replace(value) ?? mapValues(value as Record<string, unknown>, (member) => convert(member, replace));
}
