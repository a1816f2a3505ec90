import type { Clock } from '../base/clock';
import { DEFAULT_LANE, hasPrivateLane, type PrivateLane, RELEASED_LANE, type TaskLane } from '../engine/lanes';
import { queueOf, type Task } from '../engine/task';
import { readConfirmed } from './confirmed-read';
import type { Failures } from './failures';
import { converterKey, queueToken } from './names';
import { decodeIfSound, encode } from './records';
import { type StoreRetryPolicy, withRetries } from './retries';
import { scanAll } from './scan';
import { MESH_BUCKET } from './settings';
import type { Bucket, Store } from './store';
import type { Tasks } from './tasks';

const MAX_REMEMBERED = 1_000;
/** How long a process that sends tasks to a queue takes it to be listed. A queue may be removed at any time. */
export const LISTING_TRUSTED_MS = 1_000;
const LANE_TRUSTED_MS = 10_000;

/** The list of the task queues that may hold work. */
export class TaskQueues {
  private readonly recent = new Map<string, { done: Promise<void>; untilMs: number }>();

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly failures: Failures,
    private readonly tasks: Tasks,
  ) {}

  async *names(): AsyncGenerator<string> {
    for await (const { key, value } of scanAll(this.bucket, 'queue.*')) {
      const taskQueue = decodeIfSound<{ taskQueue: string }>(value, `The record ${key}`)?.taskQueue;
      if (typeof taskQueue === 'string') yield taskQueue;
    }
  }

  async has(taskQueue: string): Promise<boolean> {
    return (await this.bucket.read(keyOf(taskQueue))) !== undefined;
  }

  /** Like `has`, for a caller that will report the queue as unknown. */
  hasConfirmed(taskQueue: string, storeRetry: StoreRetryPolicy): Promise<boolean> {
    return readConfirmed(this.bucket, storeRetry, () => withRetries(storeRetry, () => this.has(taskQueue)), Boolean);
  }

  async register(taskQueue: string): Promise<void> {
    if (!(await this.has(taskQueue))) await this.bucket.write(keyOf(taskQueue), encode({ taskQueue }));
  }

  /** Like `register`, but does not ask the store if it has just done so. */
  keepRegistered(taskQueue: string): Promise<void> {
    return this.unlessRecent(keyOf(taskQueue), LISTING_TRUSTED_MS, () => this.register(taskQueue));
  }

  unregister(taskQueue: string): Promise<void> {
    return this.bucket.purge(keyOf(taskQueue));
  }

  /** Removes what nodes have noted of a task queue, once its streams are gone. */
  async forgetStreams(taskQueue: string): Promise<void> {
    const token = queueToken(taskQueue);
    const keys = [`marked.${token}.*`, `scheduler.${token}`, converterKey(taskQueue)];
    await Promise.all(keys.map((key) => this.bucket.purge(key)));
  }

  /** Creates a lane that is made on demand, in the background, since its workers' logins may not be allowed to. */
  noteTaskSent(task: Task, sentTo: TaskLane | PrivateLane): void {
    const { tasks, failures } = this;
    if (hasPrivateLane(task.settings)) return;
    const lane = tasks.mustWait(task) ? RELEASED_LANE : (sentTo as TaskLane);
    if (lane === DEFAULT_LANE) return;
    const taskQueue = queueOf(task);
    void this.unlessRecent(`${lane} ${taskQueue}`, LANE_TRUSTED_MS, () =>
      tasks.queue(taskQueue).ensureLane(tasks.lane(lane)).catch(failures.report('create a consumer for tasks')),
    );
  }

  private get bucket(): Bucket {
    return this.store.bucket(MESH_BUCKET);
  }

  private unlessRecent(key: string, trustedMs: number, act: () => Promise<void>): Promise<void> {
    const { recent, clock } = this;
    const last = recent.get(key);
    if (last && clock.elapsed() < last.untilMs) return last.done;
    if (recent.size >= MAX_REMEMBERED) recent.clear();
    const untilMs = clock.elapsed() + trustedMs;
    const done = act();
    recent.set(key, { done, untilMs });
    done.catch(() => recent.delete(key));
    return done;
  }
}

function keyOf(taskQueue: string): string {
  return `queue.${queueToken(taskQueue)}`;
}
