import { types } from 'node:util';
import { toWebValue } from './web-values';

/**
 * Any payload as something that JSON can hold: dates as ISO text, big integers as digits in a string, bytes as base64,
 * sets as arrays, maps as objects or else as lists of pairs, and errors as objects with their causes.
 */
export function toJsonValue(root: unknown, { stacks = true } = {}): unknown {
  const ancestors = new Set<object>();

  function convert(value: unknown): unknown {
    if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
    if (typeof value !== 'object' || value === null) return value;
    if (ancestors.has(value)) return '[Circular]';
    ancestors.add(value);
    const converted = convertObject(value);
    ancestors.delete(value);
    return converted;
  }

  function convertObject(value: object): unknown {
    if (types.isAnyArrayBuffer(value)) return Buffer.from(value).toString('base64');
    if (types.isUint8Array(value)) return Buffer.from(value).toString('base64');
    if (types.isRegExp(value)) return String(value);
    if (types.isMap(value) && [...value.keys()].every((key) => typeof key === 'string')) {
      return convertMembers(Object.fromEntries(value));
    }
    if (value instanceof Error || types.isNativeError(value)) {
      const { name, message, cause, stack } = value as Error;
      return convertMembers({ name, message, ...(value as object), stack: stacks ? stack : undefined, cause });
    }
    if ('toJSON' in value && typeof value.toJSON === 'function') return convert(value.toJSON());
    const web = toWebValue(value, Reflect.get(value, Symbol.toStringTag), () => {});
    if (web) return convert(web[1]);
    return Symbol.iterator in value ? Array.from(value as Iterable<unknown>, convert) : convertMembers(value);
  }

  function convertMembers(value: object): unknown {
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, convert(member)]));
  }

  return convert(root);
}
