import type { StoredFailure } from '../model/values';
import type { FeatureRules } from './draft';
import type { RunEvent } from './events';
import type { Head, Receipt, Run } from './head';
import type { Request } from './inputs';
import { OpenWork } from './open-work';
import { restoreDeadlines } from './wakeups';

/** Finds the receipt of a request that was applied before. The driver has read any page that could hold it. */
export interface ReceiptIndex {
  find(request: Request): Receipt | undefined;
}

/**
 * What is held in memory of one workflow id between turns. The step changes it in place, so that a turn costs the same
 * however large the run is. All of it can be read again, and is after a failed commit.
 */
export class RunState {
  /** Set if the open run's journal has been read. */
  work: OpenWork | undefined;
  /** Why the open run's journal could not be read. */
  damage: { message: string; failure: StoredFailure } | undefined;
  /** Set if a query handler exceeded its budget. The next turn pauses the run, so that more queries cannot stall the node. */
  runaway: StoredFailure | undefined;
  /** Stored events that the workflow's code has not been given. */
  unseen: RunEvent[] = [];
  /** Stored events whose effects an earlier owner may have died before performing. */
  unsent: RunEvent[] = [];
  /** Whether the background work that an earlier owner left open has been started again. */
  isResumed = false;
  /** The effects of this many of the run's events are known to be performed. */
  sentCount = 0;
  sentAlarmAtMs: number | undefined;

  constructor(
    readonly head: Head,
    readonly receipts: ReceiptIndex,
  ) {}

  /** Takes the open run's stored events. Throws if they contradict each other. */
  takeJournal(events: RunEvent[], features: readonly FeatureRules[]): void {
    const run = this.head.run!;
    this.work = foldJournal(run, events, features);
    this.unseen = events;
    this.unsent = events.slice(run.sentCount);
    this.sentCount = run.sentCount;
  }

  /** Call once a turn's effects are performed, and with them those of the open run's first `eventCount` events. */
  noteSent(eventCount: number): void {
    if (this.unsent.length > 0) this.unsent = [];
    this.sentCount = eventCount;
    this.sentAlarmAtMs = this.head.run!.alarms?.[0];
  }

  /** Forgets the run that a new one has replaced. */
  beginRun(work: OpenWork | undefined): void {
    this.work = work;
    this.damage = this.runaway = this.sentAlarmAtMs = undefined;
    this.unseen = [];
    this.unsent = [];
    this.sentCount = 0;
  }
}

/** What an open run waits for: the fold of its journal, and the deadlines that only its header holds. */
export function foldJournal(run: Run, events: RunEvent[], features: readonly FeatureRules[]): OpenWork {
  const work = OpenWork.of(events, features);
  restoreDeadlines(run, work);
  return work;
}
