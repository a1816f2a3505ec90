import type { Random } from '../base/clock';
import { mergeSearchAttributes } from '../model/search-attributes';
import { sizeOf, type StoredPayload } from '../model/values';
import { type EventOf, isNews, isSignal, type RunEvent, type SentBy } from './events';
import type { FeatureSpecFields } from './feature-records';
import type { Rules } from './feature-rules';
import type { Head, Run } from './head';
import { type OpenActivity, OpenWork } from './open-work';
import { appendToRanges, removeFromRanges } from './ranges';
import { chooseVersion, type Route } from './routing';

/** A larger published result stays out of the header, since every commit writes the header again. */
const MAX_PUBLISHED_BYTES_IN_HEADER = 4_096;

/** A run together with its events that are not stored yet. */
export interface RunDraft {
  run: Run;
  events: RunEvent[];
}

export type FeatureRules = Rules<Draft, OpenWork>;

/** All that the engine's rules know of the outside world. */
export interface Environment {
  nowMs: number;
  random: Random;
  retentionMs: number;
  publishesClosedRuns?: boolean;
  /** The newest format that may be written. 1 if unset. */
  format?: number;
  routes?: readonly Route[];
  features: readonly FeatureRules[];
}

/**
 * One commit in the making. It changes the head and the open work in place, so if the commit fails, both are
 * thrown away and read again.
 */
export class Draft {
  nowMs: number;
  readonly random: Random;
  readonly retentionMs: number;
  readonly publishesClosedRuns: boolean;
  readonly format: number;
  readonly routes: readonly Route[];
  readonly features: readonly FeatureRules[];
  /** The current run's new events. */
  events: RunEvent[] = [];
  /** Runs that a new one has replaced in this draft. */
  readonly replaced: RunDraft[] = [];
  /** Local activities whose next attempt this commit allows. */
  readonly localStarts: number[] = [];
  /** Activities that may have timed out, which only their progress record can tell. */
  readonly overdueActivities: OpenActivity[] = [];
  /** While a client's request is applied, its sender, whom the events that it causes name. */
  sentBy: SentBy | undefined;

  /** Without `work`, the draft can take requests and system inputs, but no reports or commands. */
  constructor(
    readonly head: Head,
    public work: OpenWork | undefined,
    environment: Environment,
  ) {
    this.nowMs = environment.nowMs;
    this.random = environment.random;
    this.retentionMs = environment.retentionMs;
    this.publishesClosedRuns = environment.publishesClosedRuns === true;
    this.format = environment.format ?? 1;
    this.routes = environment.routes ?? [];
    this.features = environment.features;
  }

  /** Like `begin`, but pins the run to the deployed version that takes new runs, unless its spec names one. */
  beginAfresh(runId: string, started: EventOf<'started'>): Run {
    const version = started.spec.version ?? chooseVersion(this.routes, this.head.workflowId, started.spec);
    return this.begin(runId, version === undefined ? started : { ...started, version });
  }

  /** Makes a new run the current one. The one before it must be closed. */
  begin(runId: string, started: EventOf<'started'>): Run {
    const { spec, lineage, atMs } = started;
    const dueMs = atMs + (spec.startDelayMs ?? 0);
    const deadlineMs = Math.min(dueMs + (spec.runTimeoutMs ?? Infinity), lineage.chainDeadlineMs ?? Infinity);
    const run: Run = {
      runId,
      chainId: lineage.chainId,
      workflowType: spec.workflowType,
      taskQueue: spec.taskQueue,
      status: 'RUNNING',
      startedAtMs: atMs,
      eventCount: 0,
      byteCount: 0,
      tail: [],
      sentCount: 0,
      openActivities: [],
    };
    if (dueMs > atMs) run.delayedUntilMs = dueMs;
    if (deadlineMs < Infinity) run.deadlineMs = deadlineMs;
    if (started.version) run.version = started.version;
    if (lineage.parent) run.parent = lineage.parent;
    if (spec.scheduleId) run.scheduleId = spec.scheduleId;
    if (spec.keepMs) run.keepMs = spec.keepMs;
    if (spec.memo) run.memo = spec.memo;
    const { priority, fairnessKey, fairnessWeight } = spec;
    if (priority ?? fairnessKey ?? fairnessWeight) run.priority = { priority, fairnessKey, fairnessWeight };
    copySpecFields(this.features, spec, run);
    if (lineage.published) notePublished(run, lineage.published.result);
    if (spec.searchAttributes) run.searchAttributes = mergeSearchAttributes(undefined, spec.searchAttributes);

    if (this.head.run) {
      // Only a run that has a next run keeps its pause as it closes. A retry, cron or a reset must not end the pause.
      const { operatorPause } = this.head.run;
      if (operatorPause) {
        run.operatorPause = { ...operatorPause, version: 1 };
        this.head.run.operatorPause = undefined;
      }
      this.replaced.push({ run: this.head.run, events: this.events });
      // A run that closes in this commit can be archived only by a later one. The end of its clean-up causes that
      // commit.
      if (this.events.length > 0) this.requireCleanUp(this.head.run);
    }
    this.head.run = run;
    this.events = [];
    this.work = new OpenWork(this.features);
    this.record(started);
    return run;
  }

  record(event: RunEvent): void {
    const run = this.head.run!;
    if (this.sentBy) {
      event.identity = this.sentBy.identity;
      if (this.sentBy.verified) event.verified = true;
    }
    run.eventCount++;
    this.events.push(event);
    if (isNews(event, this.features)) {
      run.hasNews = true;
      if (isSignal(event, this.features)) run.signalCount = (run.signalCount ?? 0) + 1;
    }
    this.updateHeader(run, event);
    for (const feature of this.features) feature.updateHeader?.(run, event);
    this.work?.apply(event, run);
  }

  /** Removes a new event that has changed nothing but the journal. Returns false if the event is already stored. */
  retract(matches: (event: RunEvent) => boolean): boolean {
    const index = this.events.findIndex(matches);
    if (index < 0) return false;
    this.events.splice(index, 1);
    this.head.run!.eventCount--;
    return true;
  }

  requireCleanUp(run: Run): void {
    run.hasRemains = true;
    if (!this.head.unsettled?.includes(run.runId)) (this.head.unsettled ??= []).push(run.runId);
  }

  private updateHeader(run: Run, event: RunEvent): void {
    switch (event.type) {
      case 'activated':
        run.begun = true;
        run.hasNews = undefined;
        break;
      case 'cancelRequested':
        run.cancelRequested = true;
        run.begun = true;
        break;
      case 'resultPublished':
        notePublished(run, event.result);
        break;
      case 'updateRequested':
        run.begun = true;
        run.updateCount = (run.updateCount ?? 0) + 1;
        break;
      case 'migrated':
        run.version = event.to;
        break;
      case 'activityScheduled': {
        const { taskQueue, local } = event.settings;
        appendToRanges(run.openActivities, event.seq);
        if (local) this.localStarts.push(event.seq);
        if (taskQueue !== undefined && taskQueue !== run.taskQueue && !run.otherQueues?.includes(taskQueue)) {
          (run.otherQueues ??= []).push(taskQueue);
        }
        break;
      }
      case 'activityCancelRequested':
        if (!this.work!.activities.get(event.seq)?.scheduled.settings.awaitsCancel) {
          run.hasRemains = true;
          endActivity(run, event.seq);
        }
        break;
      case 'activityClosed':
        if (event.leaves) run.hasRemains = true;
        endActivity(run, event.seq);
        break;
      case 'propertiesChanged':
        if (event.memo) {
          const entries = Object.entries({ ...run.memo, ...event.memo });
          run.memo = Object.fromEntries(entries.flatMap(([key, value]) => (value === null ? [] : [[key, value]])));
        }
        if (event.searchAttributes) {
          run.searchAttributes = mergeSearchAttributes(run.searchAttributes, event.searchAttributes);
        }
        break;
      default:
    }
  }
}

/** Copies the fields that features pass from a spec to a run's header, and from there to the next spec. */
export function copySpecFields<T extends FeatureSpecFields>(
  features: readonly FeatureRules[],
  from: FeatureSpecFields,
  to: T,
): T {
  for (const { specFields } of features) {
    if (specFields) for (const name of specFields) if (from[name]) to[name] = from[name];
  }
  return to;
}

function notePublished(run: Run, result: StoredPayload): void {
  run.published = sizeOf(result) <= MAX_PUBLISHED_BYTES_IN_HEADER ? { result } : {};
}

function endActivity(run: Run, seq: number): void {
  removeFromRanges(run.openActivities, seq);
  if (run.localAttempts) delete run.localAttempts[seq];
  if (run.overrides && run.openActivities.length === 0) run.overrides = undefined;
  if (!run.localFailures) return;
  const others = run.localFailures.filter((failed) => failed.seq !== seq);
  run.localFailures = others.length > 0 ? others : undefined;
}
