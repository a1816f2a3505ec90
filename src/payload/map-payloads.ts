import type { StoredPayload } from '../model/values';
import { mapValues } from './payload-converter';
import { isBytes, isPayload } from './stored';

const LISTS = new Set(['args', 'details']);
const SINGLES = new Set(['result', 'lastResult', 'heartbeat', 'lastHeartbeatDetails', 'encodedAttributes', 'value']);
const IN_THE_CLEAR = new Set(['searchAttributes', 'headers']);

/**
 * Copies one of the engine's records, and calls `replace` on each payload that codecs apply to. Payloads are recognised
 * by the name of the field that holds them.
 */
export function mapPayloads<T>(holder: T, replace: (payload: StoredPayload) => StoredPayload): T {
  function slot(value: unknown): unknown {
    return isBytes(value) || isPayload(value) ? replace(value) : walk(value);
  }

  function member(value: unknown, name: string): unknown {
    if (IN_THE_CLEAR.has(name)) return value;
    if (SINGLES.has(name)) return slot(value);
    if (LISTS.has(name) && Array.isArray(value)) return value.map(slot);
    return name === 'memo' && isRecord(value) ? mapValues(value, slot) : walk(value);
  }

  function walk(value: unknown): unknown {
    if (Array.isArray(value)) return value.map(walk);
    return isRecord(value) ? mapValues(value, member) : value;
  }

  return walk(holder) as T;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
