import type * as Zod from 'zod';
import { parseBoundedJson } from '../base/value-limit';
import { MAX_PAYLOAD_DEPTH } from '../base/limits';
import { messageOf, show } from '../base/show';
import { decodeText } from '../payload/text';
import type { Sandbox } from '../sandbox/execution/live-run';
import { readBacklog } from './backlog';
import type { Operator } from './channels';
import { deploy } from './deploy';
import { drain, rollCall } from './nodes';
import { listThrottles, setPace, throttle, unthrottle } from './throttles';
import type { ThrottleOptions } from './types';
import { publish } from './user-messages';
import { activate, deactivate, listVersions, removeVersion } from './versions';

// The JSON messages of the public quorum subject, by which any NATS client can steer the mesh.

function buildSchema(z: typeof Zod) {
  const text = z.string().optional();
  const number = z.number().optional();
  const duration = z.union([z.number(), z.string()]).optional();
  const target = { taskQueue: text, activity: text, node: text, key: text, perKey: z.boolean().optional() };
  const version = z.string();
  const order = <T extends string, S extends Zod.ZodRawShape>(type: T, shape: S) =>
    z.strictObject({ type: z.literal(type), ...shape });
  return z.discriminatedUnion('type', [
    z.object({ type: z.literal('ping') }),
    order('rollcall', {}),
    z.object({ type: z.literal('throttle') }),
    order('unthrottle', target),
    order('throttles', {}),
    order('backlog', { taskQueue: z.string(), limit: number }),
    order('drain', { node: z.string(), graceTime: duration }),
    order('deploy', { version, taskQueue: text, code: z.string() }),
    order('activate', { version, ramp: number, replay: number }),
    order('deactivate', { version }),
    order('versions', {}),
    order('removeVersion', { version }),
    order('user', { topic: z.string(), message: z.unknown() }),
  ]);
}

let schema: ReturnType<typeof buildSchema> | undefined;

function readJson(body: Uint8Array): unknown {
  try {
    return parseBoundedJson(decodeText(body), 'The quorum message', MAX_PAYLOAD_DEPTH);
  } catch (cause) {
    if (cause instanceof RangeError) throw cause;
    throw new TypeError(`The quorum message is not JSON (${messageOf(cause)}). Send, for example: {"type":"ping"}`, {
      cause,
    });
  }
}

export function isPing(body: Uint8Array): boolean {
  try {
    return (readJson(body) as { type?: unknown } | null)?.type === 'ping';
  } catch {
    return false;
  }
}

/** Carries out a message from the public quorum subject, and resolves to the reply. Never rejects. */
export async function obey(operator: Operator, body: Uint8Array, sandbox: Sandbox): Promise<object> {
  try {
    return { ok: true, ...(await carryOut(operator, readJson(body), sandbox)) };
  } catch (error) {
    return { ok: false, error: messageOf(error) };
  }
}

type ThrottleMessage = ThrottleOptions & { type: 'throttle'; throttle?: number };

/** This message is checked without the schema, so that an operator who pauses work need not wait for zod to load. */
function setThrottle(operator: Operator, { type: _type, throttle: ms, ...options }: ThrottleMessage): Promise<object> {
  if (ms === undefined) return throttle(operator, options);
  if (!Number.isInteger(ms) || ms < -1) {
    throw new TypeError(`throttle must be -1 to pause, 0 to resume, or a delay in whole ms, but is ${show(ms)}.`);
  }
  if (options.pause === undefined && options.delay === undefined) return setPace(operator, options, ms);
  throw new TypeError('"throttle" stands for a pause or a delay, so it cannot be sent with either.');
}

async function carryOut(operator: Operator, json: unknown, sandbox: Sandbox): Promise<object | void> {
  if ((json as { type?: unknown } | null)?.type === 'throttle') return setThrottle(operator, json as ThrottleMessage);
  const { data, error } = (schema ??= buildSchema(require('zod') as typeof Zod)).safeParse(json);
  if (!data) {
    const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
    throw new TypeError(`The quorum message is invalid (${problems.join('; ').slice(0, 500)}).`);
  }
  switch (data.type) {
    case 'ping':
    case 'rollcall':
      return { nodes: await rollCall(operator) };
    case 'unthrottle': {
      const { taskQueue, activity, node, key, perKey } = data;
      return unthrottle(operator, { taskQueue, activity, node, key, perKey });
    }
    case 'backlog':
      return readBacklog(operator, data.taskQueue, data.limit);
    case 'throttles':
      return { throttles: await listThrottles(operator) };
    case 'drain':
      // The node that relays this may be the one to stop, so it cannot wait until the drain has ended.
      return drain(operator, data.node, data.graceTime, false);
    case 'deploy':
      return deploy(
        operator,
        {
          version: data.version,
          taskQueue: data.taskQueue,
          workflowBundle: { code: data.code },
        },
        sandbox,
      );
    case 'activate':
      return activate(operator, data.version, { ramp: data.ramp, replay: data.replay });
    case 'deactivate':
      return deactivate(operator, data.version);
    case 'versions':
      return { versions: await listVersions(operator) };
    case 'removeVersion':
      return removeVersion(operator, data.version);
    case 'user':
      return publish(operator.mesh, data.topic, data.message);
  }
}
