import type { Draft } from './draft';
import type { Effect, NoticeEffect, WorkerNotice } from './effects';
import type { RunEvent } from './events';
import { queuesOf, type Run } from './head';

/** Adds the notices for all the new events of a draft. */
export function addDraftNotices(effects: Effect[], { head, replaced, events }: Draft): void {
  for (const old of replaced) addNotices(effects, old.run, old.events);
  if (head.run) addNotices(effects, head.run, events);
}

/** Adds what waiting clients and busy workers should hear of a run's events. */
export function addNotices(effects: Effect[], run: Run, events: RunEvent[]): void {
  const { runId } = run;
  for (const event of events) {
    switch (event.type) {
      case 'activityCancelRequested':
        effects.push(...stopNotices(run, 'CANCELLED', event.seq));
        break;
      case 'activityClosed':
        if (event.leaves === 'task')
          effects.push(...stopNotices(run, event.byOperator ? 'NOT_FOUND' : 'TIMED_OUT', event.seq));
        break;
      case 'pausedByOperator':
      case 'activitiesSteered':
        if (event.type === 'activitiesSteered' && event.action !== 'pause' && event.action !== 'update') break;
        for (const taskQueue of queuesOf(run))
          effects.push({ kind: 'tellWorkers', taskQueue, notice: { kind: 'overridden', runId } });
        break;
      case 'updateAccepted':
      case 'updateRejected':
      case 'updateCompleted': {
        const { updateId, type } = event;
        const outcome =
          'outcome' in event ? event.outcome : 'failure' in event ? { failure: event.failure } : undefined;
        const completed = type !== 'updateAccepted';
        effects.push({ kind: 'tellClients', notice: { kind: 'update', runId, updateId, completed, outcome } });
        break;
      }
      case 'resultPublished': {
        const outcome = { status: 'COMPLETED', result: event.result } as const;
        effects.push({ kind: 'tellClients', notice: { kind: 'published', runId, outcome } });
        break;
      }
      case 'closed': {
        // The outcome is left out, so that a client that missed the published result reads that instead.
        const outcome = run.published ? undefined : event.outcome;
        effects.push({ kind: 'tellClients', notice: { kind: 'closed', runId, nextRunId: event.nextRunId, outcome } });
        if (run.openActivities.length > 0) effects.push(...stopNotices(run, 'NOT_FOUND'));
        break;
      }
      default:
    }
  }
}

/** Asks the workers to stop one activity of a run or, without `seq`, all of them. */
export function stopNotices(
  run: Run,
  reason: Extract<WorkerNotice, { kind: 'stop' }>['reason'],
  seq?: number,
): NoticeEffect[] {
  const notice = { kind: 'stop', runId: run.runId, seq, reason } as const;
  return queuesOf(run).map((taskQueue) => ({ kind: 'tellWorkers', taskQueue, notice }));
}
