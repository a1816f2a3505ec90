import type * as Zod from 'zod';
import { checkName } from '../base/limits';
import { SeededRandom } from '../base/seeded-random';
import type { Request } from '../engine/inputs';
import { checkNotScheduleId } from '../engine/schedule-ids';
import type { Converter } from '../payload/converter';
import { compileRunSpec, type SpecOptions } from '../payload/run-spec';
import { checkJson, readJson, withoutNulls } from '../schemas/read';
import type { Entry } from '../storage/store';
import { toRequestKey, withKey } from './idempotency';
import { messageId, originOf, traceHeaders } from './public-messages';
import type { Access } from './sender';
import { toSignal } from './signal-message';

// The JSON messages of the public start subject, by which any NATS client can start a workflow.

type Schemas = typeof import('../schemas/start');
const GROUPS = ['entity', 'priority', 'retry', 'signal'] as const;
type Group = (typeof GROUPS)[number];
/** The fields within a group are never null. */
export type StartMessage = Omit<Zod.infer<Schemas['startMessage']>, Group> &
  Pick<Zod.infer<Schemas['startRequest']>, Group>;
export type StartRequest = Extract<Request, { kind: 'start' }>;

const HINT = ' Send, for example: {"workflowType": "order", "workflowId": "order-1", "args": [42]}';

let schema: Schemas['startMessage'] | undefined;

/** Reads the body of a message on the public start subject. Throws an error that says what is wrong with it. */
export function parseStartMessage(body: Uint8Array): StartMessage {
  const json = readJson(body, 'The start message', HINT);
  schema ??= (require('../schemas/start') as Schemas).startMessage;
  const message: Partial<Record<Group, object | null>> = checkJson(schema, json, 'The start message', HINT);
  for (const group of GROUPS)
    if (group in message) message[group] = message[group] ? withoutNulls(message[group]) : undefined;
  return message as StartMessage;
}

/**
 * Prepares a start message to be copied. A default workflow id is derived from the message's origin, which a node of
 * format 1 does not read from a copy, so that workflow id is written into the body.
 */
export function pinStartMessage(entry: Entry): Uint8Array {
  try {
    return withWorkflowId(entry.value, () => new SeededRandom(messageId('start', originOf(entry))).uuid());
  } catch {
    return entry.value;
  }
}

/** Fills in the ids that make a start message take effect once, however often it is stored. Throws if it is invalid. */
export function withIds(body: Uint8Array, name: string): Uint8Array {
  const pinned = withWorkflowId(body, () => new SeededRandom(name).uuid());
  const { signal, ...message } = parseStartMessage(pinned);
  if (!signal || signal.id !== undefined) return pinned;
  return Buffer.from(JSON.stringify({ ...message, signal: { ...signal, id: name } }));
}

/** Gives a start message a workflow id, unless it has one. Throws if the message is invalid. */
function withWorkflowId(body: Uint8Array, makeId: () => string): Uint8Array {
  const message = parseStartMessage(body);
  return message.workflowId == null ? Buffer.from(JSON.stringify({ ...message, workflowId: makeId() })) : body;
}

/** Whoever reads a message, however often, makes the same request of it. Throws if the message is invalid. */
export function toStartRequest(
  { mesh, features }: Access,
  converter: Converter,
  taskQueue: string,
  entry: Entry,
  message: StartMessage = parseStartMessage(entry.value),
): StartRequest {
  const origin = originOf(entry);
  const stamp = { id: messageId('start', origin), sentAtMs: origin.storedAtMs };
  const random = new SeededRandom(stamp.id);
  const options = { taskQueue, ...withoutNulls(message) };
  const { workflowType, workflowId = random.uuid(), signal } = options;
  checkNotScheduleId(checkName(workflowId, 'workflowId'));
  const headers = traceHeaders(entry.headers);
  const spec = compileRunSpec(converter, workflowType, options as SpecOptions, headers, stamp.sentAtMs, features);
  const conflictPolicy = options.workflowIdConflictPolicy ?? (signal && 'USE_EXISTING');
  // A plain start is safe to send again. The other two kinds are meant for an id that has had a run.
  const expectsReuse = signal !== undefined || conflictPolicy === 'TERMINATE_EXISTING';
  return {
    kind: 'start',
    ...withKey(mesh, stamp, toRequestKey(signal?.id)),
    workflowId,
    runId: random.uuid(),
    spec,
    reusePolicy: options.workflowIdReusePolicy ?? (expectsReuse ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE'),
    conflictPolicy,
    signal: signal && toSignal(converter, signal, headers),
  };
}

/** For those who only look at a message. The node that takes an invalid one makes a dead letter of it. */
export function unlessInvalid<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
