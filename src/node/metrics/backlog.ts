import { inParallel } from '../../base/parallel';
import { findQueues, MAX_QUEUES, type Service } from '../../doctor/queues';
import { TASK_LANES } from '../../engine/lanes';
import type { Mesh } from '../../storage/mesh';
import { startKey } from '../../storage/names';
import type { GaugeName } from './instruments';
import { RetryingActivities } from './retrying-activities';

/** A scraper gives up after 10 s, and must get a node's own figures even when NATS is silent. */
const DEADLINE_MS = 4_000;
/** However often a node is scraped, it asks NATS no more often than this. */
const FRESH_MS = 1_000;
const QUEUES_AT_ONCE = 4;
const PAUSED_RUNS_CHECKED = 50;
const KEYS_SHOWN = 10;

export type Reading = [gauge: GaugeName, taskQueue: string, value: number, fairnessKey?: string];

/**
 * How much a node reports. `tasks` is its own queue's tasks, `inbox` adds that queue's inbox, `queue` is every gauge of
 * that queue, and `mesh` is every gauge of every task queue.
 */
export type Reach = 'tasks' | 'inbox' | 'queue' | 'mesh';

/** Reads from NATS what waits in task queues. What cannot be read is left out, so that it is never taken for 0. */
export class BacklogReader {
  private latest: { readings: Reading[]; done: Promise<unknown>; endedAt: number; reach: Reach } | undefined;
  /** By task queue, for those that the latest reading covered. */
  private retrying = new Map<string, RetryingActivities>();

  constructor(
    private readonly mesh: Mesh,
    private readonly taskQueue: string,
    /** The queues that have work and no node. With the reach `mesh` they go first, since no other node reports them. */
    private readonly unserved: () => Service[],
  ) {}

  async take(reach: Reach): Promise<Reading[]> {
    const { clock } = this.mesh;
    const age = clock.elapsed() - (this.latest?.endedAt ?? -Infinity);
    if (age > FRESH_MS || (age >= 0 && this.latest?.reach !== reach)) {
      const readings: Reading[] = [];
      const done = this.read(reach, readings).then(() => void (this.latest!.endedAt = clock.elapsed()));
      this.latest = { readings, done, endedAt: Infinity, reach };
    }
    const { readings, done } = this.latest!;
    await new Promise<void>((resolve) => {
      const stopTimer = clock.after(DEADLINE_MS, resolve);
      void done.then(stopTimer).then(resolve);
    });
    return readings;
  }

  /** Never rejects. */
  private async read(reach: Reach, readings: Reading[]): Promise<void> {
    const taskQueues = new Set([this.taskQueue]);
    // After a failure, the node's own queue may still be readable.
    if (reach === 'mesh') {
      for (const { taskQueue } of this.unserved()) if (taskQueues.size < MAX_QUEUES) taskQueues.add(taskQueue);
      await findQueues(this.mesh, taskQueues).catch(this.mesh.failures.report('list the task queues'));
    }
    const counterOf = (name: string): RetryingActivities =>
      this.retrying.get(name) ?? new RetryingActivities(this.mesh, name);
    this.retrying = new Map([...taskQueues].map((name) => [name, counterOf(name)]));
    await inParallel([...taskQueues], QUEUES_AT_ONCE, (name) => this.readQueue(name, reach, readings));
  }

  private readQueue(taskQueue: string, reach: Reach, readings: Reading[]): Promise<unknown> {
    const { mesh } = this;
    const { tasks, inboxes } = mesh;
    const note = async (gauge: GaugeName, parts: Promise<number>[]): Promise<unknown> =>
      readings.push([gauge, taskQueue, (await Promise.all(parts)).reduce((sum, part) => sum + part)]);

    const dispatched = mesh.waiting.depth(taskQueue, KEYS_SHOWN).then((depth) => {
      for (const { key, waiting } of depth.keys) readings.push(['activity_key_backlog', taskQueue, waiting, key]);
      return depth;
    });
    const depths = [dispatched, ...TASK_LANES.map((lane) => tasks.queue(taskQueue).depth(tasks.lane(lane)))];
    const waiting = depths.map(async (depth) => (await depth).waiting);
    const taken = depths.map(async (depth) => (await depth).unacknowledged);
    const notes = [note('activity_backlog', waiting), note('activities_in_flight', taken)];
    if (reach !== 'tasks')
      notes.push(
        note('workflow_backlog', [inboxes.queue(taskQueue).count('in.*'), mesh.starts.count(startKey(taskQueue))]),
      );
    if (reach === 'queue' || reach === 'mesh') {
      notes.push(note('activities_retrying', [this.retrying.get(taskQueue)!.count()]));
      notes.push(note('dead_letters', [mesh.deadLetters.count(taskQueue)]));
      notes.push(note('paused_runs', [mesh.pausedRuns.count(taskQueue, mesh.runs, PAUSED_RUNS_CHECKED)]));
    }
    return Promise.all(notes.map((noting) => noting.catch(mesh.failures.report('read a backlog for the metrics'))));
  }
}
