import { activityInfo, ApplicationFailure, CancelledFailure } from '../../sdk/activity';
import { type Duration, msToNumber } from '../../sdk/common';
import { codeOf, errorDataOf, type Reply, type ReplyStatus, toReply } from '../../sdk/graph-jobs/job/protocol';
import { toGuid, unqualify, WORKER_FAILURE, type WorkerCall } from '../../sdk/graph-jobs/job/protocol';
import { quote } from '../../sdk/graph-jobs/manifest/faults';

const MANIFEST_BACKOFF_MS = [10, 100, 1_000];

/** Says which job and which activity a call of a graph's worker is for. */
export interface WorkerMetadata {
  /** Names this call, and is the same on every attempt. Use it as an idempotency key. */
  guid: string;
  /** `jid` is the job's id. `gid` tells this job from others that have had the same id. */
  jid: string;
  gid: string;
  /** `aid` is the activity's id, and `dad` the address of this instance of the activity. */
  aid: string;
  dad: string;
  topic: string;
  /** The topic of the job's graph. */
  wfn: string;
  /** How many attempts came before. Absent on the first. */
  try?: number;
}

/** What a graph's worker is called with. `data` is what the activity's `input.maps` made. */
export interface WorkerRequest<Data = any> {
  metadata: WorkerMetadata;
  data: Data;
}

/** A reply to a worker activity. `data` becomes the activity's `output.data`. */
export interface WorkerResponse {
  /** The metadata of the request. Only `add` needs it. */
  metadata?: WorkerMetadata;
  data?: unknown;
  /** `success` by default. `pending` keeps the activity open. */
  status?: ReplyStatus;
  /** 200 by default, and 500 for an error. */
  code?: number;
}

/** Retry k waits `backoffCoefficient` to the power of k, in seconds. */
export interface WorkerRetry {
  /** 3 by default. */
  maximumAttempts?: number;
  /** 10 by default. */
  backoffCoefficient?: number;
  /** A number is seconds. 120 by default. */
  maximumInterval?: Duration;
}

/** The code behind the `worker` activities of one topic. It runs at least once for each. */
export interface GraphWorker {
  topic: string;
  /** Returning nothing keeps the activity open, for `add` to answer. */
  callback(request: WorkerRequest): WorkerResponse | void | Promise<WorkerResponse | void>;
  /** Applies to every error, in place of the manifest's `retry`. */
  retry?: WorkerRetry;
}

/** How long to wait after the given attempt has failed, or undefined if it was the last. */
type Backoff = (attempt: number) => number | undefined;

/** Sends replies by signal. */
export interface ReplySender {
  send(metadata: WorkerMetadata, reply: Reply): Promise<void>;
  /** Resolves once the replies that are being sent for this call have arrived. Undefined if there are none. */
  sending(guid: string): Promise<unknown> | undefined;
}

/** The activity that runs a worker's callback. */
export function toActivity(
  appId: string,
  worker: GraphWorker,
  replies: ReplySender,
): (data: unknown, call: WorkerCall) => Promise<Reply | undefined> {
  const { topic } = worker;
  if (typeof topic !== 'string' || topic === '' || typeof worker.callback !== 'function') {
    throw new TypeError(`A worker needs a topic and a callback, but is ${quote(worker)}.`);
  }
  const ownBackoff = worker.retry && compileRetry(topic, worker.retry);

  return async (data, { gid, dad, serial, retry }) => {
    const { activityId: aid, attempt, workflowExecution, workflowType } = activityInfo();
    const jid = unqualify(appId, workflowExecution.workflowId);
    const guid = toGuid({ gid, aid, dad, serial });
    const metadata: WorkerMetadata = { guid, jid, gid, aid, dad, topic, wfn: unqualify(appId, workflowType) };
    if (attempt > 1) metadata.try = attempt - 1;

    const reply = await answer(worker, { metadata: { ...metadata }, data });
    // Signals and activity results are not ordered against each other. So earlier replies must arrive before this
    // returns, and a pending reply goes by signal, to stay ahead of the replies that follow it.
    await replies.sending(guid);
    if (reply?.status === 'pending') return void (await replies.send(metadata, { ...reply, isReturned: true }));
    if (reply?.status !== 'error') return reply;

    const nextRetryDelay = (ownBackoff ?? manifestBackoff(retry?.[codeOf(reply)]))(attempt);
    const { message } = errorDataOf(reply);
    const nonRetryable = nextRetryDelay === undefined;
    throw ApplicationFailure.create({ message, type: WORKER_FAILURE, details: [reply], nonRetryable, nextRetryDelay });
  };
}

async function answer(worker: GraphWorker, request: WorkerRequest): Promise<Reply | undefined> {
  try {
    const response = await worker.callback(request);
    if (response === undefined || response === null) return undefined;
    if (typeof response === 'object') return toReply(response.data, response.status, response.code);
    throw new TypeError(`The worker of ${quote(worker.topic)} must return { data }, but returned ${quote(response)}.`);
  } catch (thrown) {
    // These two are meant for the engine: the worker is shutting down, or the callback has called postpone().
    if (thrown instanceof CancelledFailure) throw thrown;
    if (thrown instanceof ApplicationFailure && thrown.category === 'BENIGN' && thrown.nextRetryDelay) throw thrown;
    const { message = String(thrown), code, stack } = Object(thrown) as Error & { code?: unknown };
    return toReply({ message, stack }, 'error', code);
  }
}

function manifestBackoff(retries = 0): Backoff {
  return (attempt) =>
    attempt > retries ? undefined : (MANIFEST_BACKOFF_MS[attempt - 1] ?? MANIFEST_BACKOFF_MS.at(-1));
}

function compileRetry(topic: string, retry: WorkerRetry): Backoff {
  const { maximumAttempts = 3, backoffCoefficient = 10, maximumInterval = 120 } = retry;
  const longestMs = typeof maximumInterval === 'number' ? maximumInterval * 1_000 : msToNumber(maximumInterval);
  if (!(maximumAttempts >= 1 && backoffCoefficient > 0 && longestMs > 0)) {
    throw new TypeError(`The retry of ${quote(topic)} needs numbers above 0, but is ${quote(retry)}.`);
  }
  return (attempt) =>
    attempt >= maximumAttempts ? undefined : Math.ceil(Math.min(backoffCoefficient ** attempt * 1_000, longestMs));
}
