import { hash } from 'node:crypto';
import type { RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';

const MAX_NAMES = 100;

export interface RepeatedStep {
  /** A `message` is a signal, a cancellation or a hook's message that the run has sent to another. */
  kind: 'activity' | 'child' | 'message';
  name: string;
  count: number;
  /** How many of them had succeeded. */
  succeeded: number;
}

export interface LaterMessages {
  name: string;
  count: number;
}

/** What a reset would do. Each list has its first 100 names, and `unlisted` counts the rest. */
export interface ResetPreview {
  /** Names all of this. A reset that is given it does exactly this, once, or is refused. */
  previewId: string;
  /** The first event that is forgotten. */
  eventId: number;
  latestRunId: string;
  /** Whether the latest run is open, and so would be terminated. */
  terminates: boolean;
  /** How many runs have followed this one. Their work is forgotten too. */
  laterRuns: number;
  /** What is done again, if the code decides as it did before. */
  repeated: RepeatedStep[];
  /** The signals and changes from outside that came after the point, whether they are reapplied or dropped. */
  signals: LaterMessages[];
  updates: LaterMessages[];
  dropsCancel: boolean;
  unlisted: number;
}

/** Adds up what a reset forgets, one run at a time, so that no journal need be kept. */
export class Forgotten {
  private readonly steps = new Map<string, RepeatedStep>();
  private laterRuns = 0;
  private dropsCancel = false;

  /** `kept` is what the new run takes from `journal`. */
  constructor(journal: RunEvent[], kept: RunEvent[]) {
    const closed = new Set(kept.flatMap((event) => (event.type === 'activityClosed' ? event.seq : [])));
    const copied = new Set(kept);
    for (const event of kept) if (event.type === 'activityCancelRequested') closed.add(event.seq);
    this.add(journal, (event) => (event.type === 'activityScheduled' ? !closed.has(event.seq) : !copied.has(event)));
  }

  /** The events that an earlier reset copied into the run keep their times, and have been counted where they began. */
  addLaterRun({ startedAtMs }: Run, journal: RunEvent[]): void {
    this.laterRuns++;
    this.add(journal, ({ atMs }) => atMs >= startedAtMs);
  }

  private add(journal: RunEvent[], isForgotten: (event: RunEvent) => boolean): void {
    const open = new Map<string, RepeatedStep>();
    const begin = (kind: RepeatedStep['kind'], name: string, seq: number): void => {
      const step = this.steps.get(`${kind} ${name}`) ?? { kind, name, count: 0, succeeded: 0 };
      this.steps.set(`${kind} ${name}`, step);
      open.set(`${kind} ${seq}`, step);
      step.count++;
    };
    const succeed = (kind: RepeatedStep['kind'], seq: number): void => {
      const step = open.get(`${kind} ${seq}`);
      if (step) step.succeeded++;
    };
    for (const event of journal) {
      if (event.type === 'activityClosed' && !event.outcome.failure) succeed('activity', event.seq);
      else if (event.type === 'childClosed' && event.outcome.status === 'COMPLETED') succeed('child', event.seq);
      else if (event.type === 'externalResolved' && event.found) succeed('message', event.seq);
      else if (!isForgotten(event)) continue;
      else if (event.type === 'activityScheduled') begin('activity', event.activityType, event.seq);
      else if (event.type === 'childRequested') begin('child', event.spec.workflowType, event.seq);
      else if (event.type === 'hookResumed') begin('message', 'to a hook', event.seq);
      else if (event.type === 'cancelRequested') this.dropsCancel = true;
      else if (event.type === 'externalRequested')
        begin('message', event.signal?.name ?? (event.terminateFor === undefined ? 'cancel' : 'terminate'), event.seq);
    }
  }

  /** `choices` is all else that decides what the reset does. */
  preview(
    point: Pick<ResetPreview, 'eventId' | 'latestRunId' | 'terminates'>,
    messages: RunEvent[],
    choices: { runId: string; version: string | undefined; reapplySignals: boolean; reapplyUpdates: boolean },
  ): ResetPreview {
    const { laterRuns, dropsCancel } = this;
    const repeated = [...this.steps.values()];
    const signals = countByName(messages.filter(({ type }) => type !== 'updateRequested'));
    const updates = countByName(messages.filter(({ type }) => type === 'updateRequested'));
    // A message that arrives meanwhile changes nothing for the worse, unless it would be dropped.
    const dropped = [choices.reapplySignals || signals, choices.reapplyUpdates || updates, dropsCancel];
    return {
      previewId: hash('sha256', JSON.stringify([point, choices, repeated, dropped])).slice(0, 32),
      ...point,
      laterRuns,
      repeated: repeated.slice(0, MAX_NAMES),
      signals: signals.slice(0, MAX_NAMES),
      updates: updates.slice(0, MAX_NAMES),
      dropsCancel,
      unlisted: [repeated, signals, updates].reduce((sum, { length }) => sum + Math.max(0, length - MAX_NAMES), 0),
    };
  }
}

function countByName(messages: RunEvent[]): LaterMessages[] {
  const counts = new Map<string, number>();
  for (const message of messages) {
    // A hook's token is a secret if it is a webhook's.
    const name = 'hook' in message && message.hook ? 'to a hook' : 'name' in message ? message.name : 'to the entity';
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  return [...counts].map(([name, count]) => ({ name, count }));
}
