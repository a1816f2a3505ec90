import { show } from '../../base/show';
import { type Head, openRun } from '../../engine/head';
import type { Mesh } from '../../storage/mesh';
import { belongsToTaskQueue, startKey, workBucket } from '../../storage/names';
import { decodeHint } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { stateBucket } from '../../storage/runs';
import { scanSideBySide } from '../../storage/scan';
import type { Bucket, Log } from '../../storage/store';
import { type AccessFeature, bucketsOf } from '../feature-access';

const MAX_RUNS_KEPT = 100_000;
const RUN_A_NODE = 'Keep a node on the queue until they are done.';

export function bucketsOfQueue(mesh: Mesh, features: readonly AccessFeature[], taskQueue: string): Bucket[] {
  const names = [workBucket(taskQueue), ...bucketsOf(features, taskQueue).filter(belongsToTaskQueue)];
  return names.map((name) => mesh.store.bucket(name));
}

/** Says what a task queue's streams still hold, and what to do about it. Undefined if they hold nothing. */
export async function describeContents(
  mesh: Mesh,
  features: readonly AccessFeature[],
  taskQueue: string,
): Promise<string | undefined> {
  const [inbox, tasks] = [mesh.inboxes.queue(taskQueue), mesh.tasks.queue(taskQueue)];
  const expire = 'They go when their retention ends or they are deleted, while a node serves the queue.';
  if ((await mesh.starts.count(startKey(taskQueue))) > 0) return `it has start messages. ${RUN_A_NODE}`;
  const places: [Log, pattern: string, contents: string][] = [
    [inbox, 'in.*', `it has inputs for workflows. ${RUN_A_NODE}`],
    [tasks, '*.>', `it has activity tasks. ${RUN_A_NODE}`],
    [inbox, 'alarm.>', `closed runs still keep records there. ${expire}`],
    ...bucketsOfQueue(mesh, features, taskQueue).map((bucket): [Log, string, string] => [
      bucket,
      '>',
      `runs still keep records there. ${expire} "jetmesh repair" removes those that no run needs.`,
    ]),
  ];
  for (const [log, pattern, contents] of places) if ((await log.scan(pattern, 0, 1)).length > 0) return contents;
  return (await mesh.deadLetters.count(taskQueue)) > 0 ? 'it has dead letters. Retry or purge them.' : undefined;
}

/** Finds the runs that need a task queue. Each `readOn` reads only the heads that were written since the last. */
export class RunsOfQueue {
  /** The workflow ids whose runs are on the queue, or may be sending it a task. */
  readonly workflowIds = new Set<string>();
  /** Says why the queue is needed, once a run is found that is open on it, or has duties left. */
  need: string | undefined;
  private readonly cursors: number[] = [];

  constructor(
    private readonly mesh: Mesh,
    private readonly storeRetry: StoreRetryPolicy,
    private readonly taskQueue: string,
  ) {}

  get isIncomplete(): boolean {
    return this.workflowIds.size >= MAX_RUNS_KEPT;
  }

  async readOn(stopsAtNeed: boolean): Promise<void> {
    const { mesh, storeRetry, cursors } = this;
    for (let shard = 0; shard < mesh.settings.shards; shard++) {
      const bucket = mesh.store.bucket(stateBucket(shard));
      const { lastRevision } = await withRetries(storeRetry, () => bucket.survey());
      for await (const page of scanSideBySide(bucket, 'head.*', cursors[shard] ?? 0, lastRevision, storeRetry)) {
        for (const { value } of page) this.note(decodeHint<Head>(value));
        if (stopsAtNeed && this.need) return;
      }
      cursors[shard] = lastRevision;
    }
  }

  private note(head: Head | undefined): void {
    if (!head) return;
    const { taskQueue, workflowIds } = this;
    const { workflowId, run, unsettled, deleted } = head;
    const open = openRun(head);
    const isOnQueue =
      (run?.taskQueue === taskQueue && (open || unsettled)) ||
      deleted?.some(({ taskQueues }) => taskQueues[0] === taskQueue);
    const maySendTask = open?.otherQueues?.includes(taskQueue) && open.openActivities.length > 0;
    if (!isOnQueue && !maySendTask) return;
    if (isOnQueue && open?.taskQueue === taskQueue)
      this.need ??= `the workflow ${show(workflowId)} is open there. Let it finish, or terminate it.`;
    else if (isOnQueue)
      this.need ??= `the workflow ${show(workflowId)} has yet to be cleaned up. Run a node on the queue for a moment.`;
    if (!this.isIncomplete) workflowIds.add(workflowId);
    else this.need ??= `over ${MAX_RUNS_KEPT} open runs have used it for activities. Try again when they are fewer.`;
  }
}
