import type * as Zod from 'zod';
import { parseBoundedJson } from '../base/value-limit';
import { checkName, MAX_PAYLOAD_DEPTH } from '../base/limits';
import { SeededRandom } from '../base/seeded-random';
import { messageOf } from '../base/show';
import type { Request } from '../engine/inputs';
import type { Priority } from '../engine/options/priority';
import type { Converter } from '../payload/converter';
import { compileRunSpec } from '../payload/run-spec';
import { decodeText } from '../payload/text';

// The JSON messages of the public start subject, by which any NATS client can start a workflow.

const EXAMPLE = '{"workflowType": "order", "workflowId": "order-1", "args": [42]}';

export interface StartMessage {
  workflowType: string;
  workflowId?: string | null;
  args?: unknown[] | null;
  priority?: Priority | null;
}

let schema: Zod.ZodType<StartMessage> | undefined;

/** Reads the body of a message on the public start subject. Throws an error that says what is wrong with it. */
export function parseStartMessage(body: Uint8Array): StartMessage {
  let json: unknown;
  try {
    json = parseBoundedJson(decodeText(body), 'The start message', MAX_PAYLOAD_DEPTH);
  } catch (error) {
    if (error instanceof RangeError) throw error;
    throw new TypeError(`The start message is not JSON (${messageOf(error)}). Send, for example: ${EXAMPLE}`);
  }
  if (!schema) {
    const z = require('zod') as typeof Zod;
    schema = z.strictObject({
      workflowType: z.string(),
      workflowId: z.string().nullish(),
      args: z.array(z.unknown()).nullish(),
      priority: z
        .strictObject({ priorityKey: z.number(), fairnessKey: z.string(), fairnessWeight: z.number() })
        .partial()
        .nullish(),
    });
  }
  const { data, error } = schema.safeParse(json);
  if (data) return data;
  const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
  throw new TypeError(
    `The start message is invalid (${problems.join('; ').slice(0, 500)}). Send, for example: ${EXAMPLE}`,
  );
}

export function startMessageId(revision: number, storedAtMs: number): string {
  return `start-${revision}-${storedAtMs}`;
}

/**
 * Prepares a start message to be copied. A default workflow id is derived from the message's place in the stream, which
 * the copy will not share, so that workflow id is written into the body.
 */
export function pinStartMessage(body: Uint8Array, revision: number, storedAtMs: number): Uint8Array {
  try {
    return withWorkflowId(body, () => new SeededRandom(startMessageId(revision, storedAtMs)).uuid());
  } catch {
    return body;
  }
}

/** Gives a start message a workflow id, unless it has one. Throws if the message is invalid. */
export function withWorkflowId(body: Uint8Array, makeId: () => string): Uint8Array {
  const message = parseStartMessage(body);
  return message.workflowId == null ? Buffer.from(JSON.stringify({ ...message, workflowId: makeId() })) : body;
}

/** `id` names the message, so that each delivery of it makes the same request, for the same workflow id. */
export function toStartRequest(
  converter: Converter,
  taskQueue: string,
  message: StartMessage,
  id: string,
  sentAtMs: number,
): Request {
  const random = new SeededRandom(id);
  const spec = compileRunSpec(
    converter,
    message.workflowType,
    { taskQueue, args: message.args ?? [], priority: message.priority ?? undefined },
    undefined,
    sentAtMs,
    [],
  );
  const workflowId = checkName(message.workflowId ?? random.uuid(), 'workflowId');
  return { kind: 'start', id, sentAtMs, workflowId, runId: random.uuid(), spec, reusePolicy: 'REJECT_DUPLICATE' };
}
