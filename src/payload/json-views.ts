import type { RunEvent } from '../engine/events';
import { keptFields } from '../model/failures';
import type { Payload, StoredFailure, StoredPayload, StoredPayloadMap } from '../model/values';
import { toBase64 } from './codecs/handler';
import type { Converter } from './converter';
import { mapPayloads } from './map-payloads';
import { mapValues } from './payload-converter';
import { toJsonValue } from './json-value';

// Users' values and failures as JSON, for the HTTP API and the public NATS subjects.

const DEFAULT_PAYLOAD_BYTES = 16_384;
const PREVIEW_LENGTH = 200;
const MAX_CAUSES = 32;
const MARKS = ['$encoded', '$truncated', '$value'];

/** Stands for a value that this process lacks the codec, the key or the converter to read. */
export class Unread {
  constructor(readonly payload: Payload) {}
}

export interface Failure {
  name: string;
  message: string;
  type?: string;
  stack?: string;
  nonRetryable?: boolean;
  details?: unknown[];
  activityType?: string;
  activityId?: string;
  timeoutType?: string;
  retryState?: string;
  workflowType?: string;
  execution?: { workflowId: string; runId: string };
  encodedAttributes?: unknown;
  code?: string | number;
  cause?: Failure;
  errors?: Failure[];
}

/** A user's value as JSON, or else a `$encoded`, `$truncated` or `$value` object in its place. */
export function showPayload(value: unknown, maxBytes = DEFAULT_PAYLOAD_BYTES): unknown {
  const isUnread = value instanceof Unread;
  const shown = isUnread ? { $encoded: toBase64(value.payload) } : (toJsonValue(value) ?? null);
  if (maxBytes < Infinity) {
    const json = JSON.stringify(shown);
    const bytes = Buffer.byteLength(json);
    const preview = isUnread ? '' : json.slice(0, Math.min(maxBytes, PREVIEW_LENGTH)).toWellFormed();
    if (bytes > maxBytes) return { $truncated: { bytes, preview } };
  }
  const isLookAlike = !isUnread && typeof shown === 'object' && MARKS.some((mark) => mark in (shown ?? {}));
  return isLookAlike ? { $value: shown } : shown;
}

export function showPayloads(values: Record<string, unknown> | undefined, maxBytes?: number): object | undefined {
  return values && mapValues(values, (value) => showPayload(value, maxBytes));
}

export function showFailure(error: unknown, maxBytes?: number, depth = 1): Failure {
  const link = error as Omit<Failure, 'cause'> & { cause?: unknown; lastHeartbeatDetails?: unknown };
  const details = link.lastHeartbeatDetails === undefined ? link.details : [link.lastHeartbeatDetails];
  const { code, errors } = keptFields(error);
  return {
    name: link.name,
    message: link.message,
    type: link.type ?? undefined,
    stack: link.stack || undefined,
    nonRetryable: link.nonRetryable ?? undefined,
    details: Array.isArray(details) && details.length > 0 ? details.map((it) => showPayload(it, maxBytes)) : undefined,
    activityType: link.activityType,
    activityId: link.activityId,
    timeoutType: link.timeoutType,
    retryState: link.retryState,
    workflowType: link.workflowType,
    execution: link.execution,
    encodedAttributes: link.encodedAttributes && showPayload(link.encodedAttributes, Infinity),
    code,
    cause: link.cause && depth < MAX_CAUSES ? showFailure(link.cause, maxBytes, depth + 1) : undefined,
    errors: depth < MAX_CAUSES ? errors?.map((member) => showFailure(member, maxBytes, depth + 1)) : undefined,
  };
}

/** Removes stack traces, which would show the server's paths and code to the holder of a scoped token. */
export function withoutStacks(failure: Failure | undefined): Failure | undefined {
  if (!failure) return undefined;
  const errors = failure.errors?.map((member) => withoutStacks(member)!);
  return { ...failure, stack: undefined, encodedAttributes: undefined, cause: withoutStacks(failure.cause), errors };
}

/** Wraps a value that is already in the API's form, so that it is not walked as one of the engine's records. */
class Shown {
  constructor(private readonly value: unknown) {}

  toJSON(): unknown {
    return this.value;
  }
}

/** The JSON of an event whose payloads the codecs have already decoded. */
export function eventToJson(converter: Converter, event: RunEvent, eventId: number, maxBytes?: number): string {
  const load = (stored: StoredPayload): StoredPayload =>
    new Shown(showPayload(converter.fromStored(stored), maxBytes)) as StoredPayload;

  function member(value: unknown, name: string): unknown {
    // Whoever knows a run's seed can work out its random values, such as the tokens that it hands out.
    if (name === 'seed') return undefined;
    if (typeof value !== 'object' || value === null || Symbol.iterator in value) return value;
    if (name === 'memo' || name === 'searchAttributes') return value;
    if (name === 'headers') return mapValues(value as StoredPayloadMap, load);
    if (name !== 'failure' && name !== 'lastFailure') return mapValues(value as Record<string, unknown>, member);
    return new Shown(showFailure(converter.fromFailure(value as StoredFailure), maxBytes));
  }

  return JSON.stringify(mapPayloads(member({ eventId, ...event }, ''), load));
}
