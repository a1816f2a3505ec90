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
