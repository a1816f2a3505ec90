import type { Payload } from '../model/values';
import { viewOf } from './bytes';

/** The metadata key under which a payload names its format. */
export const METADATA_ENCODING_KEY = 'encoding';

export function payloadOf(encoding: string, data?: Uint8Array): Payload {
  const metadata = { [METADATA_ENCODING_KEY]: Buffer.from(encoding) };
  return data === undefined ? { metadata } : { metadata, data };
}

export function metadataText(payload: Payload, key: string): string | undefined {
  const bytes = payload.metadata?.[key];
  return bytes ? viewOf(bytes).toString() : undefined;
}

export function encodingOf(payload: Payload): string | undefined {
  return metadataText(payload, METADATA_ENCODING_KEY);
}

export function dataOf(payload: Payload): Buffer {
  return payload.data ? viewOf(payload.data) : Buffer.alloc(0);
}

/** Where a `RawValue` keeps its payload. A global symbol, so that another copy of the package finds it too. */
export const RAW_PAYLOAD = Symbol.for('jetmesh.rawPayload');

export function rawPayloadOf(value: unknown): Payload | undefined {
  return typeof value === 'object' && value !== null && Object.hasOwn(value, RAW_PAYLOAD)
    ? Reflect.get(value, RAW_PAYLOAD)
    : undefined;
}
