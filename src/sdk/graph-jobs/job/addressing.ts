// Works out ids, options and tokens for starting or signalling a job. Both clients and jobs use it.
import { quote } from '../manifest/faults';
import type { App, Graph } from '../manifest/model';
import type { Scope } from '../mapping/compile';
import { hookToken, qualify, type Reply, toHookMessage } from './protocol';
import { payloadScope, signalScope, type World } from './scope';

const DEFAULT_EXPIRE_SECONDS = 1;
/** A job's id must fit in an event's topic, together with the app's id and the graph's `publishes`. */
const MAX_JOB_ID_BYTES = 400;

export function graphOf(app: App, topic: unknown): Graph {
  const graph = app.graphs.get(String(topic));
  if (graph) return graph;
  throw new TypeError(
    `No graph of ${app.id} ${app.version} subscribes to ${quote(topic)}. Its topics are ${[...app.graphs.keys()].join(', ')}.`,
  );
}

export function hookOf(app: App, topic: unknown): NonNullable<ReturnType<App['hooks']['get']>> {
  const hook = app.hooks.get(String(topic));
  if (hook) return hook;
  throw new TypeError(
    `No hook of ${app.id} ${app.version} has the topic ${quote(topic)}. Its hooks are ${[...app.hooks.keys()].join(', ') || 'none'}.`,
  );
}

/** An id, a key or a topic as text. Undefined if it has no value. */
export function textOf(value: unknown, what: string): string | undefined {
  if (value === undefined || value === null || value === '') return undefined;
  if (typeof value !== 'object') return String(value);
  throw new TypeError(`${what} must be text or a number, but is ${quote(value)}.`);
}

export function expireOf(graph: Graph, scope: Scope): number {
  const seconds = Number(graph.expire?.(scope) ?? NaN);
  return Number.isNaN(seconds) ? DEFAULT_EXPIRE_SECONDS : seconds;
}

export interface JobStart {
  jobId: string;
  workflowType: string;
  options: { workflowId: string; keepFor?: number; entity?: { kind: string } };
}

export function planStart(
  graph: Graph,
  payload: unknown,
  world: World,
  randomId: () => string,
  entity?: string,
): JobStart {
  const scope = payloadScope(graph, payload, world);
  const jobId = checkJobId(textOf(graph.stats.id?.(scope), "The job's id") ?? randomId());
  const expire = expireOf(graph, scope);
  const keepFor = Math.min(expire > 0 ? Math.ceil(expire * 1_000) : Infinity, Number.MAX_SAFE_INTEGER);
  const kind = entity ?? textOf(graph.trigger.mappers.entity?.(scope), 'The entity');
  const { id } = graph.app;
  const options = { workflowId: qualify(id, jobId), keepFor, ...(kind !== undefined && { entity: { kind } }) };
  return { jobId, workflowType: qualify(id, graph.topic), options };
}

export function checkJobId(jobId: string): string {
  if (Buffer.byteLength(jobId) <= MAX_JOB_ID_BYTES) return jobId;
  throw new TypeError(`A job's id may have ${MAX_JOB_ID_BYTES} bytes, but is ${quote(jobId)}.`);
}

export function planSignal(
  app: App,
  topic: unknown,
  reply: Reply,
  payload: unknown,
  world: World,
): { token: string; message: unknown; keepFor: string } {
  const key = hookOf(app, topic).key(signalScope(payload, world));
  return { token: hookToken(app.id, String(topic), key), ...toHookMessage(reply) };
}
