import type { Draft } from '../../engine/draft';
import type { RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { Task } from '../../engine/task';
import { isPostponement } from '../../model/postponement';
import type { StoredFailure } from '../../model/values';
import type { StoreErrorCode } from '../../storage/store';
import type { NodeObserver } from '../observer';
import type { Instruments } from './instruments';
import type { LabelValues } from './labels';

const REPAIRS = ['overdue', 'turn', 'settling', 'alarm', 'expiry', 'task', 'outcome', 'child', 'hook'];

export type QueueLabels = Record<'mesh_namespace' | 'task_queue', string>;

export interface TypeLabels {
  activityTypes: LabelValues;
  workflowTypes: LabelValues;
}

/** Counts and times what one node does. */
export class Recorder implements NodeObserver {
  constructor(
    private readonly instruments: Instruments,
    private readonly labels: QueueLabels,
    private readonly types: TypeLabels,
  ) {
    // These start at 0, since Prometheus sees no increase in a counter that first appears at 1.
    const { commits_total, commit_conflicts_total, cache_misses_total, nats_reconnects_total } = instruments.counters;
    for (const counter of [commits_total, commit_conflicts_total, cache_misses_total, nats_reconnects_total])
      counter.inc(labels, 0);
    const { repairs_total, scheduler_misses_total, stream_losses_total } = instruments.counters;
    for (const counter of [scheduler_misses_total, stream_losses_total]) counter.inc(labels, 0);
    for (const problem of REPAIRS) repairs_total.inc({ ...labels, problem }, 0);
    for (const code of ['unavailable', 'full', 'refused'])
      instruments.counters.nats_errors_total.inc({ ...labels, code }, 0);
    const { event_loop_blocks_total, event_loop_blocked_seconds_total } = instruments.counters;
    for (const counter of [event_loop_blocks_total, event_loop_blocked_seconds_total]) counter.inc(labels, 0);
  }

  attemptBegan(task: Task, attempt: number, waitedMs: number): void {
    const { counters, histograms } = this.instruments;
    if (!task.settings.local) histograms.activity_schedule_to_start_seconds.observe(this.labels, seconds(waitedMs));
    if (attempt > 1) counters.activity_retries_total.inc(this.ofTask(task));
  }

  attemptEnded(task: Task, tookMs: number, failure: StoredFailure | undefined): void {
    const { counters, histograms } = this.instruments;
    const labels = this.ofTask(task);
    histograms.activity_duration_seconds.observe(labels, seconds(tookMs));
    counters.activity_attempts_total.inc({ ...labels, outcome: outcomeOf(failure) });
  }

  repaired(problem: string): void {
    this.instruments.counters.repairs_total.inc({ ...this.labels, problem });
  }

  schedulerMissed(): void {
    this.instruments.counters.scheduler_misses_total.inc(this.labels);
  }

  streamLost(): void {
    this.instruments.counters.stream_losses_total.inc(this.labels);
  }

  triggerFailed(trigger: string): void {
    this.instruments.counters.trigger_failures_total.inc({ ...this.labels, trigger });
  }

  storeFailed(code: StoreErrorCode): void {
    this.instruments.counters.nats_errors_total.inc({ ...this.labels, code });
  }

  loopBlocked(tookMs: number, task: Task | undefined): void {
    const { counters } = this.instruments;
    const labels = task ? this.ofTask(task) : this.labels;
    counters.event_loop_blocks_total.inc(labels);
    counters.event_loop_blocked_seconds_total.inc(labels, seconds(tookMs));
  }

  loaded(): void {
    this.instruments.counters.cache_misses_total.inc(this.labels);
  }

  committed({ head: { run }, events, replaced }: Draft, tookMs: number, conflicts: number, hasPaused: boolean): void {
    const { counters, histograms } = this.instruments;
    counters.commits_total.inc(this.labels);
    if (conflicts > 0) counters.commit_conflicts_total.inc(this.labels, conflicts);
    histograms.turn_duration_seconds.observe(this.labels, seconds(tookMs));
    for (const old of replaced) this.countRun(old.run, old.events);
    if (!run) return;
    this.countRun(run, events);
    if (hasPaused) counters.workflow_pauses_total.inc(this.ofRun(run));
  }

  private countRun(run: Run, events: RunEvent[]): void {
    const { counters, histograms } = this.instruments;
    if (events[0]?.type === 'started') counters.workflows_started_total.inc(this.ofRun(run));
    if (run.status === 'RUNNING' || !events.some(({ type }) => type === 'closed')) return;
    const labels = this.ofRun(run);
    counters.workflows_closed_total.inc({ ...labels, status: run.status.toLowerCase() });
    histograms.workflow_duration_seconds.observe(labels, seconds(run.closedAtMs! - run.startedAtMs));
  }

  private ofTask({ activityType }: Task): Record<string, string> {
    return { ...this.labels, activity_type: this.types.activityTypes.of(activityType) };
  }

  private ofRun({ workflowType }: Run): Record<string, string> {
    return { ...this.labels, workflow_type: this.types.workflowTypes.of(workflowType) };
  }
}

/** Two machines' clocks can make a time negative, and prom-client throws on one that is no number. */
function seconds(ms: number): number {
  return ms > 0 && ms < Infinity ? ms / 1_000 : 0;
}

function outcomeOf(failure: StoredFailure | undefined): string {
  if (!failure) return 'completed';
  if (isPostponement(failure)) return 'postponed';
  if (failure.timeoutFailureInfo) return 'timed_out';
  return failure.canceledFailureInfo ? 'cancelled' : 'failed';
}
