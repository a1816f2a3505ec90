import type { Draft } from '../engine/draft';
import type { RunEvent } from '../engine/events';
import { queuesOf, type Run } from '../engine/head';
import type { WorkerNotice } from '../storage/channels';
import type { Mesh } from '../storage/mesh';

/** Tells waiting clients and busy workers of a commit. They also look for themselves, in case a notice is lost. */
export function announceDraft(mesh: Mesh, { head, replaced, events }: Draft): void {
  for (const old of replaced) announce(mesh, head.workflowId, old.run, old.events);
  if (head.run) announce(mesh, head.workflowId, head.run, events);
}

export function announce(mesh: Mesh, workflowId: string, run: Run, events: RunEvent[]): void {
  const { runId } = run;
  for (const event of events) {
    switch (event.type) {
      case 'activityCancelRequested':
        stopActivities(mesh, run, { kind: 'stop', runId, seq: event.seq, reason: 'CANCELLED' });
        break;
      case 'activityClosed':
        if (event.leaves === 'task')
          stopActivities(mesh, run, { kind: 'stop', runId, seq: event.seq, reason: 'TIMED_OUT' });
        break;
      case 'updateAccepted':
      case 'updateRejected':
      case 'updateCompleted': {
        const watchers = mesh.channels.watchers(workflowId);
        const notice = {
          kind: 'update',
          runId,
          updateId: event.updateId,
          completed: event.type !== 'updateAccepted',
        } as const;
        const outcome =
          'outcome' in event ? event.outcome : 'failure' in event ? { failure: event.failure } : undefined;
        if (!watchers.tell({ ...notice, outcome })) watchers.tell(notice);
        break;
      }
      case 'resultPublished': {
        const watchers = mesh.channels.watchers(workflowId);
        const notice = { kind: 'published', runId } as const;
        if (!watchers.tell({ ...notice, outcome: { status: 'COMPLETED', result: event.result } }))
          watchers.tell(notice);
        break;
      }
      case 'closed': {
        const watchers = mesh.channels.watchers(workflowId);
        const notice = { kind: 'closed', runId, nextRunId: event.nextRunId } as const;
        // Whoever missed a published result must read it, and not take this outcome for it.
        if (run.published || !watchers.tell({ ...notice, outcome: event.outcome })) watchers.tell(notice);
        if (run.openActivities.length > 0) stopActivities(mesh, run, { kind: 'stop', runId, reason: 'NOT_FOUND' });
        break;
      }
      default:
    }
  }
}

export function stopActivities(mesh: Mesh, run: Run, notice: WorkerNotice): void {
  for (const taskQueue of queuesOf(run)) mesh.channels.workers(taskQueue).tell(notice);
}
