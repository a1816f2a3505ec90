import { type Cancel, every } from '../../base/clock';
import type { WorkerNotice } from '../../engine/effects';
import type { Task, TaskId } from '../../engine/task';
import type { Mesh } from '../../storage/mesh';
import type { CancelReason } from './context';
import { ActivityQuarantine } from './quarantine';

/** A task younger than this can be run without reading its run, since a worker remembers stop notices for longer. */
const YOUNG_MS = 15_000;
const MAX_STOPS_REMEMBERED = 50_000;

/** A task that a worker holds. */
export interface Job {
  readonly task: Task;
  /** True from the start of an attempt until its outcome is stored. */
  readonly hasBegun: boolean;
  stop(reason: CancelReason): void;
  /** Reads what an operator has changed of the activity, and applies it to a running attempt. Never rejects. */
  applyOverrides(): Promise<void>;
  /** Is called now and then on a local activity, to look for a stop notice that was lost. Never rejects. */
  checkIfWanted?(): Promise<void>;
  /** Tells the lease thread that the job is over. */
  release(): void;
}

/**
 * The activities that a worker holds. It passes their runs' stop notices on to them, and answers other nodes that ask
 * whether one of them is still running.
 */
export class RunningActivities {
  private readonly byRun = new Map<string, Set<Job>>();
  private recentStops = new Set<string>();
  private olderStops = new Set<string>();
  private hearingSinceMs: number;
  private readonly stops: Cancel[];
  readonly quarantine: ActivityQuarantine;
  onLane: ((lane: string) => void) | undefined;

  constructor(
    private readonly mesh: Mesh,
    taskQueue: string,
    onProbed?: () => void,
  ) {
    const { channels, clock, store } = mesh;
    this.hearingSinceMs = clock.now();
    this.quarantine = new ActivityQuarantine(clock);
    this.stops = [
      channels.workers(taskQueue).listen((notice) => this.hear(notice)),
      channels.activityProbe(taskQueue).listen((id, answer) => {
        if (!this.find(id).some((job) => job.hasBegun)) return;
        answer({});
        onProbed?.();
      }),
      store.onReconnect(() => (this.hearingSinceMs = clock.now())),
      every(clock, 2 * YOUNG_MS, () => {
        this.rotate();
        for (const job of this.all()) void job.checkIfWanted?.();
      }),
    ];
  }

  add(job: Job): void {
    const jobs = this.byRun.get(job.task.runId);
    if (jobs) jobs.add(job);
    else this.byRun.set(job.task.runId, new Set([job]));
  }

  delete(job: Job): void {
    job.release();
    const jobs = this.byRun.get(job.task.runId);
    if (jobs?.delete(job) && jobs.size === 0) this.byRun.delete(job.task.runId);
  }

  *all(): Generator<Job> {
    for (const jobs of this.byRun.values()) yield* jobs;
  }

  /** Whether the task is surely still wanted: this worker would have heard a stop notice for it, and has heard none. */
  isKnownOpen({ runId, seq, scheduledAtMs }: Task): boolean {
    if (scheduledAtMs < this.hearingSinceMs || Math.abs(this.mesh.clock.now() - scheduledAtMs) > YOUNG_MS) return false;
    if (this.recentStops.size + this.olderStops.size === 0) return true;
    return ![runId, `${runId}.${seq}`].some((key) => this.recentStops.has(key) || this.olderStops.has(key));
  }

  close(): void {
    for (const stop of this.stops) stop();
  }

  private find({ runId, seq }: Partial<TaskId> & { runId: string }): Job[] {
    return [...(this.byRun.get(runId) ?? [])].filter(({ task }) => (seq ?? task.seq) === task.seq);
  }

  private hear(notice: WorkerNotice): void {
    if (notice.kind === 'lane') return this.onLane?.(notice.lane);
    if (this.recentStops.size >= MAX_STOPS_REMEMBERED) {
      this.rotate();
      this.hearingSinceMs = this.mesh.clock.now();
    }
    if (notice.kind === 'overridden') {
      // As after a stop, none of the run's tasks may begin without a look at the run.
      this.recentStops.add(notice.runId);
      for (const job of this.find(notice)) void job.applyOverrides();
      return;
    }
    this.recentStops.add(notice.seq === undefined ? notice.runId : `${notice.runId}.${notice.seq}`);
    for (const job of this.find(notice)) job.stop(notice.reason);
  }

  private rotate(): void {
    this.olderStops = this.recentStops;
    this.recentStops = new Set();
  }
}
