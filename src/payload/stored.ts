import { PayloadConverterError } from '../base/errors';
import { MAX_PAYLOAD_BYTES } from '../base/limits';
import { messageOf, show } from '../base/show';
import type { Payload, StoredPayload } from '../model/values';
import { tooLarge } from './flatten';
import { encodingOf, payloadOf, rawPayloadOf } from './metadata';
import { MSGPACK_ENCODING, packValue, unpackValue } from './msgpack';
import { defaultPayloadConverter, type PayloadConverter } from './payload-converter';

/** This avoids `instanceof`, which fails when a test runner such as Jest gives this code its own `Uint8Array`. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value);
}

/** True for an object with the members of a payload and no others. */
export function isPayload(value: unknown): value is Payload {
  if (typeof value !== 'object' || value === null || isBytes(value)) return false;
  const keys = Object.keys(value);
  return keys.length > 0 && keys.every((key) => key === 'metadata' || key === 'data');
}

/** Checks a payload that a user's converter or codec returned, and copies only its `metadata` and `data`. */
export function checkPayload(candidate: unknown, source: string): Payload {
  const { metadata, data } = (candidate ?? {}) as Payload;
  if ((metadata || data) && (!data || isBytes(data)) && Object.values(metadata ?? {}).every(isBytes)) {
    return data ? { metadata: { ...metadata }, data } : { metadata: { ...metadata } };
  }
  throw new PayloadConverterError(
    `${source} must give { metadata, data } with Uint8Array values, but gave ${show(candidate)}.`,
  );
}

/** Expands a stored payload, adding the default encoding's metadata if it is bare bytes. */
export function toPayload(stored: StoredPayload): Payload {
  return isBytes(stored) ? payloadOf(MSGPACK_ENCODING, stored) : stored;
}

/** The inverse of {@link toPayload}. */
export function compact(payload: Payload): StoredPayload {
  const isDefault = encodingOf(payload) === MSGPACK_ENCODING && Object.keys(payload.metadata ?? {}).length === 1;
  return isDefault && payload.data ? payload.data : payload;
}

export function storeValue(converter: PayloadConverter, value: unknown, path: string): StoredPayload {
  const raw = rawPayloadOf(value);
  if (!raw && converter === defaultPayloadConverter) return packValue(value, path);
  let payload: Payload;
  try {
    payload = raw ? checkPayload(raw, 'A RawValue') : checkPayload(converter.toPayload(value), 'A payload converter');
  } catch (error) {
    throw new PayloadConverterError(`Cannot store ${path}: ${messageOf(error)}`, error);
  }
  if (payload.data && payload.data.length > MAX_PAYLOAD_BYTES) throw tooLarge(path);
  return raw ? compact(payload) : payload;
}

export function loadValue<T>(converter: PayloadConverter, stored: StoredPayload | undefined | null): T {
  if (stored === undefined || stored === null) return undefined as T;
  return isBytes(stored) ? unpackValue(stored) : converter.fromPayload(stored);
}
