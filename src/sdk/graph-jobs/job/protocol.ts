// The messages between clients, workers and jobs. Histories store all of them, so none may change its meaning.
import type { Diagram, DiagramNode } from '../diagram';
import type { ActivityType } from '../manifest/model';
import { type Fields, isFields, own } from '../mapping/values';

export const REPLY_SIGNAL = '__jetmesh_reply';
export const INTERRUPT_SIGNAL = '__jetmesh_interrupt';
export const PROBE_SIGNAL = '__jetmesh_probe';
export const EVICT_SIGNAL = '__jetmesh_evict';
export const UNINDEX_SIGNAL = '__jetmesh_unindex';
export const STATE_QUERY = '__jetmesh_state';
export const EXPORT_QUERY = '__jetmesh_export';
export const DIAGRAM_QUERY = '__jetmesh_diagram';

/** The types of the failures that carry a job's output and a worker's reply as their detail. */
export const JOB_FAILURE = 'JobError';
export const WORKER_FAILURE = 'WorkerError';

export const RESERVED = -1;
export const INTERRUPTED = -1_000_000_000;

/** Prefixes a job id, graph topic or worker topic with its app, to make a workflow id, workflow type or task queue. */
export function qualify(appId: string, name: string): string {
  return `${appId}:${name}`;
}

export function unqualify(appId: string, name: string): string {
  return name.startsWith(`${appId}:`) ? name.slice(appId.length + 1) : name;
}

/** How a reply or a signal leaves its activity: done, still open, or failed. */
export type ReplyStatus = 'success' | 'pending' | 'error';

/** The answer of a worker, a child or a signal. Without a status it is a success, and without a code 200 or 500. */
export interface Reply {
  data?: unknown;
  status?: ReplyStatus;
  code?: number;
  /** The reply comes from a timer or from starting a detached child, so it is not checked against a schema. */
  isBuiltIn?: true;
  /** A pending reply that a worker's callback returned. It counts once, however often the callback runs. */
  isReturned?: true;
}

/** The error of a job or of one of its activities. */
export interface ErrorData {
  message: string;
  code: number;
  stack?: string;
  [more: string]: unknown;
}

export function errorReply(code: number, message: string): Reply {
  return { status: 'error', code, data: { message } };
}

export function codeOf({ code, status }: Reply): number {
  return code ?? (status === 'error' ? 500 : 200);
}

/** Makes a reply without a default status or code. An error keeps only `message`, `code`, `stack` and `error`. */
export function toReply(data: unknown, status: unknown = 'success', given?: unknown): Reply {
  if (status !== 'success' && status !== 'pending' && status !== 'error') {
    throw new TypeError(`A status is 'success', 'pending' or 'error', and not ${JSON.stringify(status)}.`);
  }
  const code = Number(given) || (status === 'error' ? 500 : 200);
  if (status === 'success') return code === 200 ? { data } : { data, code };
  return { status, code, data: status === 'error' ? errorDataOf({ data, code }) : data };
}

export function errorDataOf(reply: Reply): ErrorData {
  const [message = 'unknown', code = codeOf(reply), stack, error] = ['message', 'code', 'stack', 'error'].map((key) =>
    own(reply.data, key),
  );
  return {
    message: String(message),
    code: Number(code) || codeOf(reply),
    ...(stack ? { stack: String(stack) } : {}),
    ...(error ? { error: isJson(error) ? error : String(error) } : {}),
  };
}

function isJson(value: unknown): boolean {
  try {
    return JSON.stringify(value) !== undefined;
  } catch {
    return false;
  }
}

/** One waiting activity of one job. */
export interface Addressee {
  gid: string;
  aid: string;
  dad: string;
  serial: number;
}

export function toGuid({ gid, dad, aid, serial }: Addressee): string {
  return `${gid}${dad},${aid},${serial}`;
}

export function serialOf(guid: string): number {
  return Number(guid.slice(guid.lastIndexOf(',') + 1));
}

export interface ParentJob extends Addressee {
  workflowId: string;
  isDetached?: true;
}

/** A job's second argument. The first is its payload. */
export interface JobOptions {
  parent?: ParentJob;
  /** The job's first search fields and markers, with their prefixes. */
  fields?: Fields;
  /** The job was started with an entity kind, which its trigger may lack. */
  hasEntity?: true;
  /** The job only reserves its id, for this many seconds. */
  pending?: number;
}

/** A worker activity's second argument. The first is its input. */
export interface WorkerCall {
  gid: string;
  dad: string;
  serial: number;
  retry?: Record<string, number>;
}

/** How an interrupted job ends. */
export interface InterruptOptions {
  reason?: string;
  /** 410 by default. */
  code?: number;
  stack?: string;
  /** If false, callers and a parent see a success. */
  throw?: boolean;
  /** Also interrupts the children that the job awaits, and theirs. */
  descend?: boolean;
}

/** A job's ids, times and status, under HotMesh's short names. */
export interface JobMetadata {
  /** `jid` is the job's id. `gid` tells this job from others that have had the same id. */
  jid: string;
  gid: string;
  app: string;
  /** The manifest's version. */
  vrs: string;
  /** The graph's topic, and its trigger. */
  tpc: string;
  aid: string;
  /** What the trigger's `stats.key` gave. */
  key?: string;
  /** The time bucket that the job is counted in: `YYYYMMDDHHmm`, or `0`. */
  ts: string;
  /** Created and updated: `YYYYMMDDHHmmss.SSS`, in UTC. */
  jc: string;
  ju: string;
  /**
   * The count of open activities: 0 once the job has ended, -1 if it is reserved, -1,000,000,000 if it was interrupted.
   */
  js: number;
  /** How many seconds the job is kept once it has ended. 0 or less is for ever. */
  expire: number;
  /** The error as JSON text, if the job has failed. */
  err?: string;
  /** Set for a child job: the job id, `gid`, activity and address of its parent. */
  pj?: string;
  pg?: string;
  pa?: string;
  pd?: string;
}

/** A job's state, as callers and subscribers get it. */
export interface JobOutput<Data = Record<string, any>> {
  metadata: JobMetadata;
  /** What `job.maps` have written. Absent if they wrote nothing. */
  data?: Data;
}

/** What `app.export()` gives. */
export interface JobExport {
  status: string;
  /** By address and then by activity, as in `process['0']['0'].shelf.output.data`. */
  process: Record<string, any>;
  /** Always empty. */
  dependencies: never[];
  activities?: {
    name: string;
    type: ActivityType;
    dimension: string;
    input?: unknown;
    output?: unknown;
    started_at: string;
    completed_at: string;
    duration_ms: number;
  }[];
}

/** A job's graph, with the state of each activity. */
export interface JobDiagram extends Diagram {
  nodes: (DiagramNode & {
    type: ActivityType;
    state: 'idle' | 'running' | 'completed' | 'failed' | 'abandoned';
    runs: number;
    open: number;
    error?: string;
  })[];
}

/** What a job emits. Output that is too large for an event is left out, for the subscriber to fetch. */
export interface JobEvent extends JobOutput {
  publishes: string;
  isPartial?: true;
}

export function eventTopic(appId: string, topic: string): string {
  return `__jetmesh_graph.${appId}.${topic}`;
}

const ENVELOPE = '__jetmesh_reply';
const KEEP_SIGNAL_FOR = '10 minutes';

export function hookToken(appId: string, topic: string, key: unknown): string {
  if (key === undefined || key === null)
    throw new TypeError(`The key of the hook ${JSON.stringify(topic)} has no value.`);
  return `${appId}:${topic.replace(/[\\:]/g, '\\$&')}:${typeof key === 'object' ? JSON.stringify(key) : String(key)}`;
}

/**
 * A signal with no status or code is sent as its bare payload, so anyone who resumes the hook's token can send such a
 * signal. Any other signal is wrapped.
 */
export function toHookMessage(reply: Reply): { message: unknown; keepFor: string } {
  const keepFor = own(reply.data, '$expire');
  const isPlain = reply.status === undefined && reply.code === undefined && own(reply.data, ENVELOPE) === undefined;
  return {
    message: isPlain ? reply.data : { [ENVELOPE]: reply },
    keepFor: typeof keepFor === 'string' ? keepFor : KEEP_SIGNAL_FOR,
  };
}

export function fromHookMessage(message: unknown): Reply {
  const reply = own(message, ENVELOPE);
  return isFields(reply) ? reply : { data: message };
}
