import { DEFAULT_LANE, TASK_LANES } from '../../../engine/lanes';
import type { Arrivals } from '../../../storage/dispatch-messages';
import { scanSideBySide } from '../../../storage/scan';
import type { Entry, Queue, QueueSurvey } from '../../../storage/store';
import { WAITING_PATTERN } from '../../../storage/waiting-tasks';
import type { DispatchHost } from './dispatch-host';
import type { FairBacklog, WaitingTask } from './fair-backlog';

/** These keep the index to about 100 MB. Tasks beyond them are read as earlier ones leave. */
const MAX_TASKS = 5_000_000;
const MAX_LINES = 100_000;
const MAX_CACHED_BYTES = 16 << 20;
const CACHE_ENTRY_BYTES = 200;
/** A task that has been removed since it was read is released all the same, and dropped by its worker. */
const CACHE_MS = 10_000;
/** A run's tasks are removed a moment after the notice that stops them. */
const SWEEP_AFTER_MS = 2_000;
/** A sweep reads the whole lane, so the rest between two grows with the backlog. */
const SWEEP_REST_MS_PER_TASK = 2;
/** With more gaps than this, it is quicker to read all the tasks, since that is done side by side. */
const MAX_GAPS = 64;
const WARN_EVERY_MS = 60_000;

/** Keeps a `FairBacklog` in step with the waiting lane, and holds the latest tasks' bodies. */
export class WaitingReader {
  /** A task up to this revision may have been released already, by a move that was cut short. */
  doubtfulUpTo = Infinity;
  hasReadAll = false;
  private readonly queue: Queue;
  /** Every task up to this revision has been seen. */
  private cursor = 0;
  private epoch: string | undefined;
  /** The highest revision that has been announced or read. */
  private highest = 0;
  /** The revisions above the cursor that were announced, and so must not be added again. */
  private readonly announced = new Set<number>();
  /** Those of them that are gone from the lane. A read that was under way may still return them. */
  private removed: number[] = [];
  private readonly cache = new Map<number, Entry & { cachedAtMs: number }>();
  private cachedBytes = 0;
  private isReading = false;
  private mustReadAgain = false;
  /** During a sweep, the tasks that have been taken from the index since it began. */
  private takenInSweep: Set<number> | undefined;
  private sweepAtMs = Infinity;
  private sweptAtMs = -Infinity;
  private warnedAtMs = -Infinity;
  private isClosed = false;

  constructor(
    private readonly host: DispatchHost,
    private readonly backlog: FairBacklog,
    private readonly events: { onAdded(): void; onStreamReplaced(): void },
  ) {
    this.queue = host.mesh.tasks.queue(host.taskQueue);
  }

  hear({ entries, hasOthers }: Arrivals): void {
    for (const entry of entries) {
      if (entry.revision <= this.cursor || this.announced.has(entry.revision) || this.isFull) continue;
      this.announced.add(entry.revision);
      this.add(entry);
    }
    this.events.onAdded();
    if (hasOthers) void this.read();
  }

  /** Says that tasks may have been removed, as when their run has ended. */
  planSweep(): void {
    if (this.backlog.size > 0)
      this.sweepAtMs = Math.min(this.sweepAtMs, this.host.mesh.clock.elapsed() + SWEEP_AFTER_MS);
  }

  /**
   * Says that the server may have restarted without its latest messages. It then gives their revisions to new tasks,
   * which would count as seen.
   */
  distrust(): void {
    for (const cached of this.cache.values()) this.uncache(cached);
    this.sweepAtMs = this.host.mesh.clock.elapsed();
    void this.read();
  }

  /** The task's message, or undefined if it has been removed. */
  load(revision: number): Entry | Promise<Entry | undefined> {
    const { mesh, taskQueue } = this.host;
    const cached = this.cache.get(revision);
    this.takenInSweep?.add(revision);
    if (!cached) return mesh.waiting.read(taskQueue, revision);
    this.uncache(cached);
    return cached;
  }

  noteRemoved(revision: number): void {
    if (this.announced.has(revision)) this.removed.push(revision);
  }

  /** Reads what has come since the last time. Never rejects. */
  async read(): Promise<void> {
    const { mesh } = this.host;
    for (const cached of this.cache.values()) {
      if (mesh.clock.elapsed() - cached.cachedAtMs < CACHE_MS) break;
      this.uncache(cached);
    }
    this.mustReadAgain = true;
    if (this.isReading) return;
    this.isReading = true;
    while (this.mustReadAgain && !this.isClosed) {
      this.mustReadAgain = false;
      await this.catchUp().catch(mesh.failures.report('read the waiting tasks'));
    }
    this.isReading = false;
  }

  close(): void {
    this.isClosed = true;
  }

  private get isFull(): boolean {
    return this.backlog.size >= MAX_TASKS || this.backlog.lineCount >= MAX_LINES;
  }

  private async catchUp(): Promise<void> {
    const { clock } = this.host.mesh;
    for (const revision of this.removed.splice(0)) this.announced.delete(revision);
    const { highest } = this;
    const survey = await this.queue.survey();
    if (this.isReplaced(survey) || survey.lastRevision < highest) return this.events.onStreamReplaced();
    if (this.doubtfulUpTo === Infinity) this.doubtfulUpTo = survey.lastRevision;

    const after = await this.passAnnounced(survey.lastRevision);
    const pages = scanSideBySide(this.queue, WAITING_PATTERN, after, survey.lastRevision);
    for await (const page of pages) {
      if (this.isClosed) return;
      if (this.isFull) {
        this.warnOfFullIndex();
        break;
      }
      for (const entry of page) {
        if (!this.announced.delete(entry.revision)) this.add(entry);
        this.cursor = entry.revision;
      }
      this.events.onAdded();
    }
    this.hasReadAll = !this.isFull;
    const restMs = SWEEP_REST_MS_PER_TASK * this.backlog.size;
    // A sweep of a long lane must not keep new tasks from being read.
    if (clock.elapsed() >= Math.max(this.sweepAtMs, this.sweptAtMs + restMs))
      this.sweep().catch(this.host.mesh.failures.report('read the waiting tasks'));
  }

  /**
   * Moves the cursor past announced tasks, with one read for each gap between them. Resolves to the revision after which
   * every task must be read. The cursor moves only to tasks that exist, since a deposed leader could report a stretch as
   * empty that is not.
   */
  private async passAnnounced(lastRevision: number): Promise<number> {
    for (let gaps = 0; gaps < MAX_GAPS; gaps++) {
      while (this.announced.delete(this.cursor + 1)) this.cursor++;
      const [next] = this.cursor < lastRevision ? await this.queue.scan(WAITING_PATTERN, this.cursor, 1) : [];
      if (!next) return lastRevision;
      if (!this.announced.delete(next.revision)) return next.revision - 1;
      this.cursor = next.revision;
    }
    return this.cursor;
  }

  private isReplaced({ epoch }: QueueSurvey): boolean {
    return (this.epoch ??= epoch) !== epoch;
  }

  /** Forgets the tasks that have been removed from the lane, and finds any that a stale read made seem so. */
  private async sweep(): Promise<void> {
    const { mesh, taskQueue } = this.host;
    const { cursor } = this;
    const present = new Set<number>();
    const taken = (this.takenInSweep = new Set());
    this.sweepAtMs = this.sweptAtMs = Infinity;
    try {
      const { lastRevision } = await this.queue.survey();
      const announced = new Set([...this.announced].filter((revision) => revision <= lastRevision));
      for await (const page of scanSideBySide(this.queue, WAITING_PATTERN, 0, lastRevision)) {
        if (this.isClosed) return;
        for (const { revision } of page) present.add(revision);
      }
      const seenUpTo = Math.min(cursor, lastRevision);
      for (const revision of announced) if (!present.has(revision)) this.announced.delete(revision);
      this.backlog.retain((revision) => present.delete(revision) || (revision > seenUpTo && !announced.has(revision)));
      for (const revision of present) {
        const entry =
          revision > seenUpTo || taken.has(revision) ? undefined : await mesh.waiting.read(taskQueue, revision);
        if (!entry) continue;
        this.doubtfulUpTo = Math.max(this.doubtfulUpTo, revision);
        this.add(entry);
      }
    } catch (error) {
      this.planSweep();
      throw error;
    } finally {
      this.takenInSweep = undefined;
      this.sweptAtMs = mesh.clock.elapsed();
    }
  }

  private add(entry: Entry): void {
    this.backlog.add(this.describe(entry));
    this.highest = Math.max(this.highest, entry.revision);
    if (this.cachedBytes + entry.value.length + CACHE_ENTRY_BYTES > MAX_CACHED_BYTES || this.cache.has(entry.revision))
      return;
    // The value may be a slice of a larger buffer, which the cache must not keep.
    const { key, value, revision } = entry;
    this.cache.set(revision, { key, value: Buffer.from(value), revision, cachedAtMs: this.host.mesh.clock.elapsed() });
    this.cachedBytes += entry.value.length + CACHE_ENTRY_BYTES;
  }

  private uncache({ revision, value }: Entry): void {
    this.cache.delete(revision);
    this.cachedBytes -= value.length + CACHE_ENTRY_BYTES;
  }

  private describe({ value, revision }: Entry): WaitingTask {
    try {
      const { settings, activityType, lane, waitedForMs } = this.host.mesh.tasks.decode(value);
      const { fairnessKey, fairnessWeight = 1 } = settings;
      return {
        revision,
        lane: lane && TASK_LANES.includes(lane) ? lane : DEFAULT_LANE,
        key: typeof fairnessKey === 'string' ? fairnessKey : '',
        weight: Number.isFinite(fairnessWeight) && fairnessWeight > 0 ? fairnessWeight : 1,
        activityType,
        isReturned: waitedForMs !== undefined,
      };
    } catch {
      // It is released as it is, and the worker that fails to read it makes a dead letter of it.
      return { revision, lane: DEFAULT_LANE, key: '', weight: 1, activityType: '', isReturned: false };
    }
  }

  private warnOfFullIndex(): void {
    const { mesh, logger, taskQueue } = this.host;
    if (mesh.clock.elapsed() - this.warnedAtMs < WARN_EVERY_MS) return;
    this.warnedAtMs = mesh.clock.elapsed();
    const limit = `over ${MAX_TASKS} tasks or ${MAX_LINES} fairness keys`;
    logger.warn(`The backlog has ${limit}, so later tasks wait until it shrinks. Add workers, or lift throttles.`, {
      taskQueue,
    });
  }
}
