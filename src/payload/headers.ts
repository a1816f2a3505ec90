import type { Headers } from '../model/interception';
import type { StoredPayloadMap } from '../model/values';
import { toPayload } from './stored';

/** Carries a trace's context. The name is the one that Temporal's interceptors use. */
export const TRACE_HEADER = '_tracer-data';

export function storeHeaders(headers: Headers | undefined): StoredPayloadMap | undefined {
  return headers && Object.keys(headers).length > 0 ? { ...headers } : undefined;
}

export function loadHeaders(stored: StoredPayloadMap | undefined): Headers {
  return stored ? Object.fromEntries(Object.entries(stored).map(([name, value]) => [name, toPayload(value)])) : {};
}
