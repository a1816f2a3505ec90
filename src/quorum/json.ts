import type * as Zod from 'zod';
import { parseBoundedJson } from '../base/value-limit';
import type { Logger } from '../base/logger';
import { MAX_PAYLOAD_DEPTH } from '../base/limits';
import { messageOf, show } from '../base/show';
import { decodeText } from '../payload/text';
import type { Sandbox } from '../sandbox/execution/live-run';
import { audited } from '../storage/audit/audited';
import type { AuditDetails } from '../storage/audit/records';
import { orderAction } from './actions';
import { readBacklog } from './backlog';
import type { Operator } from './channels';
import { deploy } from './deploy';
import { describeNode } from './descriptions';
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
    order('deploy', { version, taskQueue: text, app: text, code: z.string() }),
    order('activate', { version, ramp: number, replay: number }),
    order('deactivate', { version }),
    order('versions', {}),
    order('removeVersion', { version }),
    order('user', { topic: z.string(), message: z.unknown() }),
  ]);
}

type Order = Zod.infer<ReturnType<typeof buildSchema>>;

/** Every other type of message goes into the audit log. */
const CHANGES_NOTHING: ReadonlySet<Order['type']> = new Set([
  'ping',
  'rollcall',
  'throttles',
  'backlog',
  'versions',
  'user',
]);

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
export async function obey(operator: Operator, body: Uint8Array, sandbox: Sandbox, logger: Logger): Promise<object> {
  let unaudited: string | undefined;
  try {
    const { identity = 'anonymous', reason, order } = splitSender(readJson(body));
    const checked = checkOrder(order);
    const work = (): Promise<object | void> => carryOut(operator, checked, sandbox);
    if (CHANGES_NOTHING.has(checked.type)) return { ok: true, ...(await work()) };
    const warn = (message: string): void => {
      unaudited = message;
      logger.error(message);
    };
    const acting = { ...operator, actor: { identity, reason, via: 'quorum', warn } } as const;
    const result = await audited(acting, orderAction(checked as { type: string } & AuditDetails), work);
    return { ok: true, ...result, unaudited };
  } catch (error) {
    return { ok: false, error: messageOf(error), unaudited };
  }
}

/** Any message may say who sends it, and why. */
function splitSender(json: unknown): { identity?: string; reason?: string; order: unknown } {
  if (typeof json !== 'object' || json === null || Array.isArray(json)) return { order: json };
  const { identity, reason, ...order } = json as { identity?: string; reason?: string };
  if ([identity, reason].every((text) => text === undefined || typeof text === 'string'))
    return { identity, reason, order };
  throw new TypeError('The quorum message is invalid (identity and reason must be strings).');
}

type ThrottleMessage = ThrottleOptions & { type: 'throttle'; throttle?: number };

/** This message is checked without the schema, so that an operator who pauses work need not wait for zod to load. */
async function setThrottle(
  operator: Operator,
  { type: _type, throttle: ms, ...options }: ThrottleMessage,
): Promise<object> {
  if (ms === undefined) return throttle(operator, options);
  if (!Number.isInteger(ms) || ms < -1) {
    throw new TypeError(`throttle must be -1 to pause, 0 to resume, or a delay in whole ms, but is ${show(ms)}.`);
  }
  if (options.pause === undefined && options.delay === undefined) return setPace(operator, options, ms);
  throw new TypeError('"throttle" stands for a pause or a delay, so it cannot be sent with either.');
}

function checkOrder(json: unknown): Order {
  if ((json as { type?: unknown } | null)?.type === 'throttle') return json as ThrottleMessage;
  const { data, error } = (schema ??= buildSchema(require('zod') as typeof Zod)).safeParse(json);
  if (!data) {
    const problems = error.issues.map(({ path, message }) => [...path, message].join(': '));
    throw new TypeError(`The quorum message is invalid (${problems.join('; ').slice(0, 500)}).`);
  }
  return data;
}

async function carryOut(operator: Operator, data: Order, sandbox: Sandbox): Promise<object | void> {
  switch (data.type) {
    case 'throttle':
      return setThrottle(operator, data as ThrottleMessage);
    case 'ping':
    case 'rollcall':
      return { nodes: (await rollCall(operator)).map(describeNode) };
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
    case 'deploy': {
      const { version, taskQueue, app, code } = data;
      return deploy(operator, { version, taskQueue, app, workflowBundle: { code } }, sandbox);
    }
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
