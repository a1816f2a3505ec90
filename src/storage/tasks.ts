import {
  DEFAULT_LANE,
  hasPrivateLane,
  type PrivateLane,
  RELEASED_LANE,
  type TaskLane,
  WAITING_LANE,
} from '../engine/lanes';
import { type Progress, queueOf, type Task, type TaskId } from '../engine/task';
import type { StoredPayload } from '../model/values';
import { compareAndSet } from './compare-and-set';
import { queueToken, workBucket } from './names';
import {
  type BlobPlace,
  type BlobRef,
  type Blobs,
  checkShape,
  CorruptRecordError,
  decode,
  encode,
  encodeSmall,
  isDamage,
  type WritableFormat,
} from './records';
import { type StoreRetryPolicy, withRetries } from './retries';
import { isBlobRef, isProgress, isToken } from './shapes';
import { type Bucket, type Delivery, DUPLICATE_WINDOW_MS, type Lane, type Queue, type Store } from './store';
import type { WaitingFields, WaitingTasks } from './waiting-tasks';

const QUEUE_OPTIONS = { movedFrom: WAITING_LANE };

/**
 * A task as it is queued. Only large arguments are moved to a blob, so that the task can be identified even when the
 * blob is gone.
 */
export interface QueuedTask extends Task, WaitingFields {
  argsBlob?: BlobRef;
}

export interface LoadedProgress {
  progress: Progress | undefined;
  revision: number;
}

/**
 * Activities' tasks, one message each under `<lane>.<runId>.<seq>`, and what is kept beside them under
 * `activity.<runId>.<seq>` in the task queue's bucket.
 */
export class Tasks {
  constructor(
    private readonly store: Store,
    private readonly blobs: Blobs,
    private readonly currentLeaseMs: () => number,
    private readonly waiting: WaitingTasks,
    private readonly format: WritableFormat,
  ) {}

  get leaseMs(): number {
    return this.currentLeaseMs();
  }

  queue(taskQueue: string): Queue {
    return this.store.queue(`tasks_${queueToken(taskQueue)}`, QUEUE_OPTIONS);
  }

  lane(lane: TaskLane | typeof RELEASED_LANE): Lane {
    // Nobody joins the released lane before it is needed.
    const isOnDemand = lane !== DEFAULT_LANE && lane !== RELEASED_LANE;
    const leaseMs = (): number => this.leaseMs;
    return {
      name: `lane_${lane}`,
      pattern: `${lane}.>`,
      isOnDemand,
      get leaseMs() {
        return leaseMs();
      },
    };
  }

  /** Whether the task goes to the waiting lane, and from there to the released lane, in place of its priority's. */
  mustWait({ settings }: Task): boolean {
    return settings.fairnessKey !== undefined && !hasPrivateLane(settings) && this.waiting.mayBeUsed;
  }

  /**
   * A resent task is dropped if the first copy is still queued, or is within the stream's duplicate window. `force`
   * skips both checks, for a task that is known to be gone. With `'ifAbsent'`, the task is dropped only if a copy is
   * queued. A task with a fairness key goes to the waiting lane first.
   */
  send(task: Task, lane: TaskLane | PrivateLane, force: boolean | 'ifAbsent' = false): Promise<void> {
    const id = `${task.runId}.${task.seq}`;
    const queue = this.queue(queueOf(task));
    // A first copy that the network has delayed may arrive after a resent one, and a short window would let it in.
    const mayBeCopy = task.resent || (queue.duplicateWindowMs ?? 0) < DUPLICATE_WINDOW_MS;
    const options = force ? { ifAbsent: force === 'ifAbsent' } : { id, ifAbsent: mayBeCopy };
    const mustWait = this.mustWait(task);
    const queued: QueuedTask = mustWait ? { ...task, lane: lane as TaskLane, waitedForMs: undefined } : task;
    const store = (body: Uint8Array): Promise<void> => {
      if (!mustWait) return queue.send(`${lane}.${id}`, body, options);
      const add = (): Promise<void> => this.waiting.add(queueOf(task), id, body, options);
      // NATS compares only keys, and the first copy's key changes when it is released.
      if (!options.ifAbsent || !(force || task.resent)) return add();
      return this.waiting.holds(queueOf(task), id).then((isQueued) => (isQueued ? undefined : add()));
    };
    const bytes = encodeSmall(queued, this.format);
    if (bytes.length <= this.blobs.inlineBytes) return store(bytes);
    return this.blobs
      .put(encode(task.args), this.placeOf(task))
      .then((argsBlob) => store(encode({ ...queued, args: [], argsBlob })));
  }

  /**
   * Decodes a delivered task. If the server caps the duplicate window, a task that was stored long after it was scheduled
   * may be a copy of one that has run already, and so counts as resent. Half of the window is left for clock skew.
   */
  receive(delivery: Delivery): QueuedTask {
    const task = this.decode(delivery.value);
    const windowMs = this.queue(queueOf(task)).duplicateWindowMs ?? DUPLICATE_WINDOW_MS;
    if (windowMs < DUPLICATE_WINDOW_MS && delivery.storedAtMs - task.scheduledAtMs > windowMs / 2) task.resent = true;
    return task;
  }

  decode(body: Uint8Array): QueuedTask {
    const task = decode<QueuedTask>(body, 'The task');
    const names = [task?.workflowId, task?.runId, task?.workflowQueue, task?.activityType];
    const isNamed =
      names.every((name) => typeof name === 'string') && isToken(task.runId) && Number.isInteger(task.seq);
    if (isNamed && task.settings && Array.isArray(task.args) && (!task.argsBlob || isBlobRef(task.argsBlob)))
      return task;
    throw new CorruptRecordError('The task does not name its workflow, run and activity');
  }

  loadArgs(blob: BlobRef): Promise<StoredPayload[]> {
    return this.blobs.get(blob, "The activity's input");
  }

  async readProgress(task: Task): Promise<LoadedProgress> {
    const entry = await this.bucket(queueOf(task)).read(progressKey(task));
    if (!entry) return { progress: undefined, revision: 0 };
    const { value, revision } = entry;
    const what = "The activity's progress";
    try {
      return { progress: checkShape(await this.blobs.open<Progress>(value, what), isProgress, what), revision };
    } catch (error) {
      if (!isDamage(error)) throw error;
      // A record's blob is also missing when the record has just been replaced or removed, which is not damage.
      const latest = await this.bucket(queueOf(task)).read(progressKey(task));
      if (latest?.revision !== revision) return this.readProgress(task);
      return {
        progress: { state: 'running', attempt: 1, dueAtMs: task.scheduledAtMs, damage: error.message },
        revision,
      };
    }
  }

  /** Resolves to the new revision, or to undefined if the record has moved past `revision`. */
  async writeProgress(
    task: Task,
    progress: Progress,
    revision: number,
    storeRetry: StoreRetryPolicy,
  ): Promise<number | undefined> {
    // The record names its workflow, so that a repair can tell whether it is still needed.
    const record = encode({ ...progress, damage: undefined, workflowId: task.workflowId });
    const value = await withRetries(storeRetry, () => this.blobs.fit(record, this.placeOf(task)));
    return compareAndSet(this.bucket(queueOf(task)), progressKey(task), value, { revision }, storeRetry);
  }

  /** Without a `seq`, for all the run's activities. With `upToRevision`, copies that were sent later are kept. */
  removeTasks(taskQueue: string, runId: string, seq?: number, upToRevision?: number): Promise<void> {
    return this.queue(taskQueue).purge(`*.${runId}.${seq ?? '*'}`, upToRevision);
  }

  removeRecords(taskQueue: string, runId: string, seq?: number): Promise<void> {
    return this.bucket(taskQueue).purge(seq === undefined ? `activity.${runId}.>` : `activity.${runId}.${seq}.>`);
  }

  placeOf(task: Task): BlobPlace {
    return { bucket: workBucket(queueOf(task)), prefix: `activity.${task.runId}.${task.seq}` };
  }

  private bucket(taskQueue: string): Bucket {
    return this.store.bucket(workBucket(taskQueue));
  }
}

function progressKey({ runId, seq }: TaskId): string {
  return `activity.${runId}.${seq}.progress`;
}
