import { type Cancel, every } from '../../../base/clock';
import type { Demand, DispatcherState, Release } from '../../../storage/dispatch-messages';
import { withRetries } from '../../../storage/retries';
import { DUPLICATE_WINDOW_MS, type Entry, type RetriedCall } from '../../../storage/store';
import { taskIdOf } from '../../../storage/waiting-tasks';
import { BEAT_MS, type DispatchHost } from './dispatch-host';
import { FairBacklog, type WaitingTask } from './fair-backlog';
import { KeyBudgets } from './key-budgets';
import { WaitingReader } from './waiting-reader';

const IDLE_BEATS = 30;
/** Releasing waits while this many released tasks have yet to be removed from the waiting lane. */
const MAX_REMOVALS = 1_000;
const MAX_KEYS_SHOWN = 1_000;

/**
 * Releases a task queue's waiting tasks as workers ask for them, fairly and within their keys' throttles. One worker of
 * the queue runs it. All that it knows it can read again, and two at once release each task once, so it needs no lease.
 */
export class Dispatcher {
  readonly id: string;
  private readonly backlog: FairBacklog;
  private readonly budgets: KeyBudgets;
  private readonly reader: WaitingReader;
  private readonly stops: Cancel[];
  private readonly unremoved: Pick<Entry, 'key' | 'revision'>[] = [];
  private removing: Promise<void> | undefined;
  /** Some worker has been told that there is nothing for it, and must hear when there is. */
  private isAwaited = true;
  private isNoticePlanned = false;
  private idleBeats = 0;
  private beatAtMs: number;
  private failing: RetriedCall | undefined;
  private hasStopped = false;

  constructor(
    private readonly host: DispatchHost,
    readonly term: number,
    /** Hears what the other workers hear on the bus. */
    private readonly onState: (state: DispatcherState) => void,
  ) {
    const { mesh, taskQueue, throttleGate } = host;
    const { clock, channels } = mesh;
    this.id = mesh.random.token();
    this.beatAtMs = clock.elapsed();
    this.backlog = new FairBacklog((key, activityType) => this.budgets.mayRun(key, activityType));
    // A worker's word lasts for as long as its slots in the shared records do.
    const leaseMs = Math.max(mesh.tasks.leaseMs, 2 * BEAT_MS);
    this.budgets = new KeyBudgets(
      clock,
      leaseMs,
      () => throttleGate.keyLimits.rules,
      (key) => this.wake(key),
    );
    this.reader = new WaitingReader(host, this.backlog, {
      onAdded: () => this.planNotice(),
      onStreamReplaced: () => void this.stop(),
    });
    this.stops = [
      channels.arrivals(taskQueue).listen((arrivals) => Array.isArray(arrivals.entries) && this.reader.hear(arrivals)),
      channels.demands(taskQueue).listen((demand, answer) => {
        // This is a worker that has yet to hear of the dispatcher.
        if (demand.count === 0) this.tell();
        void this.release(demand).then(answer);
      }),
      channels.keyUse(taskQueue).listen((use) => this.budgets.hear(use)),
      channels.workers(taskQueue).listen(({ kind }) => kind !== 'lane' && this.reader.planSweep()),
      channels.waitingSummary(taskQueue).listen(({ limit }, answer) => {
        const keys = limit > 0 ? this.backlog.largest(Math.min(limit, MAX_KEYS_SHOWN)) : [];
        answer({ total: this.reader.hasReadAll ? this.backlog.size : undefined, keys });
      }),
      mesh.store.onReconnect(() => this.reader.distrust()),
      every(clock, BEAT_MS, () => this.beat()),
    ];
  }

  start(): void {
    this.tell();
    void this.reader.read();
  }

  /** Moves the next tasks that may run to the released lane. Never rejects. */
  async release({ count, room: limits, refusesOthers }: Demand): Promise<Release> {
    const { backlog, budgets } = this;
    const room = new Map(limits);
    const allows = (activityType: string): boolean => (room.get(activityType) ?? (refusesOthers ? 0 : 1)) > 0;
    if (count > 0 && this.unremoved.length >= MAX_REMOVALS) await this.removing;
    this.stopIfStale();
    const moves: Promise<boolean>[] = [];
    while (moves.length < count && !this.hasStopped) {
      const task = backlog.take(allows);
      if (!task) break;
      const { revision, key, activityType } = task;
      if (room.has(activityType)) room.set(activityType, room.get(activityType)! - 1);
      budgets.spend(String(revision), key, activityType);
      moves.push(this.move(task));
    }
    const moved = (await Promise.all(moves)).filter(Boolean).length;

    // After a failure, workers ask again at the next beat.
    const types = this.hasStopped || this.failing ? [] : backlog.runnableTypes();
    const hasMore = types.some(allows);
    if (!hasMore) this.isAwaited = true;
    const heldBack = types.filter((type) => refusesOthers || room.has(type));
    return { count: moved, hasMore, heldBack, weights: backlog.weights };
  }

  /** Looks again at the tasks of one key, or of all, that a throttle held back. */
  wake(key?: string): void {
    this.backlog.wake(key);
    this.planNotice();
  }

  /** Resolves once the tasks that it has released are gone from the waiting lane. */
  async stop(): Promise<void> {
    if (!this.hasStopped) {
      this.hasStopped = true;
      for (const stop of this.stops) stop();
      this.reader.close();
      this.budgets.close();
      this.endFailures();
      this.tell();
    }
    while (this.removing) await this.removing;
  }

  /** Resolves to whether the released lane has got a task. */
  private async move(task: WaitingTask): Promise<boolean> {
    const { mesh, taskQueue } = this.host;
    const { reader, budgets } = this;
    const { revision, key } = task;
    let id = String(revision);
    try {
      const entry = await reader.load(revision);
      if (!entry) {
        budgets.end(id, key);
        reader.noteRemoved(revision);
        reader.planSweep();
        return false;
      }
      budgets.rename(key, id, (id = taskIdOf(entry)));
      const isNew = revision > reader.doubtfulUpTo || !(await mesh.waiting.isReleased(taskQueue, entry));
      if (isNew) await mesh.waiting.release(taskQueue, entry);
      this.endFailures();
      this.unremoved.push({ key: entry.key, revision });
      this.removing ??= this.removeReleased();
      return isNew;
    } catch (error) {
      if (this.hasStopped) return false;
      mesh.failures.reportRetried(error, (this.failing ??= { isOver: false }));
      reader.doubtfulUpTo = Math.max(reader.doubtfulUpTo, revision);
      this.backlog.add(task);
      budgets.end(id, key);
      return false;
    }
  }

  /** The tasks that are released while one batch is being removed make up the next. */
  private async removeReleased(): Promise<void> {
    const { mesh, taskQueue, storeRetry } = this.host;
    await new Promise<void>((resolve) => mesh.clock.defer(resolve));
    const batch = this.unremoved.splice(0);
    await withRetries(storeRetry, () => mesh.waiting.remove(taskQueue, batch)).then(
      () => batch.forEach(({ revision }) => this.reader.noteRemoved(revision)),
      mesh.failures.report('remove released tasks from the waiting lane'),
    );
    this.removing = this.unremoved.length > 0 ? this.removeReleased() : undefined;
  }

  private endFailures(): void {
    if (this.failing) this.failing.isOver = true;
    this.failing = undefined;
  }

  /** Another dispatcher may have released its tasks meanwhile, longer ago than the stream remembers. */
  private stopIfStale(): void {
    if (this.host.mesh.clock.elapsed() - this.beatAtMs > DUPLICATE_WINDOW_MS / 4) void this.stop();
  }

  private beat(): void {
    const { backlog, budgets } = this;
    this.stopIfStale();
    this.beatAtMs = this.host.mesh.clock.elapsed();
    budgets.expire();
    if (backlog.size === 0) this.endFailures();
    if (backlog.size > 0 || !budgets.isEmpty) this.idleBeats = 0;
    else if (++this.idleBeats > IDLE_BEATS) void this.stop();
    if (this.hasStopped) return;
    this.tell();
    void this.reader.read();
  }

  private planNotice(): void {
    if (this.backlog.size > 0) this.idleBeats = 0;
    if (!this.isAwaited || this.isNoticePlanned || this.failing) return;
    this.isNoticePlanned = true;
    this.host.mesh.clock.defer(() => {
      this.isNoticePlanned = false;
      if (this.isAwaited && !this.hasStopped && this.backlog.runnableTypes().length > 0) this.tell();
    });
  }

  private tell(): void {
    const { id, term, backlog, hasStopped } = this;
    const hasTasks = !hasStopped && backlog.runnableTypes().length > 0;
    const state: DispatcherState = {
      id,
      term,
      hasTasks,
      weights: backlog.weights,
      hasStopped: hasStopped || undefined,
    };
    if (hasTasks) this.isAwaited = false;
    this.host.mesh.channels.dispatcherStates(this.host.taskQueue).tell(state);
    this.onState(state);
  }
}
