import { mapValues } from './payload-converter';
import { isBytes } from './stored';

/** Makes `JSON.stringify` write a history's bytes as `{ "$bytes": base64 }`. */
export function withJsonForm<T extends object>(history: T): T {
  return Object.defineProperty(history, 'toJSON', { value: () => convert(history, bytesToJson) });
}

/** Restores the bytes in a history that went through JSON. A history that did not is returned as it is. */
export function fromJsonForm<T>(history: unknown): T {
  return (holdsJsonBytes(history) ? convert(history, bytesFromJson) : history) as T;
}

/** Checking first is much cheaper than copying a history that needs no change. */
function holdsJsonBytes(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || isBytes(value)) return false;
  if (Array.isArray(value)) return value.some(holdsJsonBytes);
  for (const name in value) if (name === '$bytes' || holdsJsonBytes(value[name as keyof object])) return true;
  return false;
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
