import { LazyMap } from '../base/lazy-map';
import type { StoredPayload } from '../model/values';
import { Deadlines } from './deadlines';
import type { EventOf, RunEvent } from './events';
import type { Rules } from './feature-rules';
import type { Run } from './head';

type FoldRules = Pick<Rules<never, OpenWork>, 'fold' | 'openRequests'>;

export interface OpenActivity {
  scheduled: EventOf<'activityScheduled'>;
  cancelRequested: boolean;
  /** When to check next whether the activity has timed out. This is not stored: a new owner just checks early. */
  checkAtMs?: number;
}

export interface OpenChild {
  requested: EventOf<'childRequested'>;
  started: boolean;
}

/**
 * What a run has asked for and not yet got: a fold over its journal. It is never stored, so a commit costs the same
 * with one pending activity as with 50,000.
 */
export class OpenWork {
  started!: EventOf<'started'>;
  published: { result: StoredPayload } | undefined;
  lastActivationMs = 0;
  wasMigrated = false;
  /** The latest time at which a timer fired, perhaps by the clock of a faster node. */
  lastFiredMs = 0;
  readonly timers = new LazyMap<number, EventOf<'timerStarted'>>();
  readonly activities = new Map<number, OpenActivity>();
  readonly children = new LazyMap<number, OpenChild>();
  readonly externals = new LazyMap<number, EventOf<'externalRequested'>>();
  readonly acceptedUpdates = new Set<string>();
  readonly deadlines = new Deadlines(({ kind, seq, atMs }) =>
    kind === 'timer' ? this.timers.has(seq) : this.activities.get(seq)?.checkAtMs === atMs,
  );

  constructor(private readonly features: readonly FoldRules[]) {}

  static of(events: RunEvent[], features: readonly FoldRules[]): OpenWork {
    const work = new OpenWork(features);
    for (const event of events) work.apply(event);
    return work;
  }

  /** `run` is given if the event is new, so that features can keep its header up to date. */
  apply(event: RunEvent, run?: Run): void {
    switch (event.type) {
      case 'started':
        this.started = event;
        this.published = event.lineage.published;
        break;
      case 'resultPublished':
        this.published = { result: event.result };
        break;
      case 'activated':
        this.lastActivationMs = event.atMs;
        break;
      case 'migrated':
        this.wasMigrated = true;
        break;
      case 'timerStarted':
        this.timers.set(event.seq, event);
        this.deadlines.add({ kind: 'timer', seq: event.seq, atMs: event.atMs + event.durationMs });
        break;
      case 'timerFired':
        this.lastFiredMs = Math.max(this.lastFiredMs, event.atMs);
        this.timers.delete(event.seq);
        break;
      case 'timerCancelled':
        this.timers.delete(event.seq);
        break;
      case 'activityScheduled': {
        const activity: OpenActivity = { scheduled: event, cancelRequested: false };
        const { local, scheduleToStartMs = Infinity, scheduleToCloseMs = Infinity } = event.settings;
        this.activities.set(event.seq, activity);
        if (!local) this.checkAt(activity, event.atMs + Math.min(scheduleToStartMs, scheduleToCloseMs));
        break;
      }
      case 'activityCancelRequested': {
        const activity = this.activities.get(event.seq);
        if (activity?.scheduled.settings.awaitsCancel) activity.cancelRequested = true;
        else this.activities.delete(event.seq);
        break;
      }
      case 'activityClosed':
        this.activities.delete(event.seq);
        break;
      case 'childRequested':
        this.children.set(event.seq, { requested: event, started: false });
        break;
      case 'childStarted':
        this.children.get(event.seq)!.started = !event.startsAgain;
        break;
      case 'childRefused':
      case 'childClosed':
        this.children.delete(event.seq);
        break;
      case 'externalRequested':
        this.externals.set(event.seq, event);
        break;
      case 'externalResolved':
        this.externals.delete(event.seq);
        break;
      case 'updateAccepted':
        this.acceptedUpdates.add(event.updateId);
        break;
      default:
    }
    for (const feature of this.features) feature.fold?.(this, event, run);
  }

  /** Whether an `externalResolved` with this `seq` is awaited, by the engine or by a feature. */
  awaitsAnswer(seq: number): boolean {
    return this.externals.has(seq) || this.features.some((feature) => feature.openRequests?.(this)?.has(seq));
  }

  checkAt(activity: OpenActivity, atMs: number): void {
    if (atMs === Infinity) return;
    activity.checkAtMs = atMs;
    this.deadlines.add({ kind: 'activity', seq: activity.scheduled.seq, atMs });
  }
}
