import { Deadlines } from './deadlines';
import type { EventOf, RunEvent } from './events';
import type { Run } from './head';
import { HookBook } from '../features/hooks/open-hooks';
import type { StoredPayload } from '../model/values';

export interface OpenActivity {
  scheduled: EventOf<'activityScheduled'>;
  cancelRequested: boolean;
  /** When to look next at whether it has timed out. Kept in memory only: a new owner just looks early. */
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
  /** The latest time at which a timer fired, perhaps by the clock of a faster node. */
  lastFiredMs = 0;
  readonly timers = new Map<number, EventOf<'timerStarted'>>();
  readonly activities = new Map<number, OpenActivity>();
  readonly children = new Map<number, OpenChild>();
  readonly externals = new Map<number, EventOf<'externalRequested'>>();
  /** Set once the run has had to do with a hook. */
  hooks: HookBook | undefined;
  readonly acceptedUpdates = new Set<string>();
  readonly deadlines = new Deadlines(({ kind, seq, atMs }) =>
    kind === 'timer' ? this.timers.has(seq) : this.activities.get(seq)?.checkAtMs === atMs,
  );

  static of(events: RunEvent[]): OpenWork {
    const work = new OpenWork();
    for (const event of events) work.apply(event);
    return work;
  }

  /** With `run`, it also keeps the header's hooks in step. */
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
        this.children.get(event.seq)!.started = true;
        break;
      case 'childRefused':
      case 'childClosed':
        this.children.delete(event.seq);
        break;
      case 'externalRequested':
        this.externals.set(event.seq, event);
        break;
      case 'externalResolved':
        if (!this.externals.delete(event.seq)) this.hooks?.apply(event, run);
        break;
      case 'signaled':
        if (event.hook) (this.hooks ??= new HookBook()).apply(event, run);
        break;
      case 'hookOpened':
      case 'hookInherited':
      case 'hookClaimed':
      case 'hookRead':
      case 'hookClosed':
      case 'hookResumed':
        (this.hooks ??= new HookBook()).apply(event, run);
        break;
      case 'updateAccepted':
        this.acceptedUpdates.add(event.updateId);
        break;
      default:
    }
  }

  checkAt(activity: OpenActivity, atMs: number): void {
    if (atMs === Infinity) return;
    activity.checkAtMs = atMs;
    this.deadlines.add({ kind: 'activity', seq: activity.scheduled.seq, atMs });
  }
}
