import type { NoticeEffect } from '../engine/effects';
import type { Mesh } from '../storage/mesh';

/** Publishes a notice about a workflow id on the bus. */
export function sendNotice({ channels }: Mesh, workflowId: string, effect: NoticeEffect): void {
  if (effect.kind === 'tellWorkers') return void channels.workers(effect.taskQueue).tell(effect.notice);
  const watchers = channels.watchers(workflowId);
  // An outcome that is too large for one message is left out, and the client reads it from the store.
  if (!watchers.tell(effect.notice)) watchers.tell({ ...effect.notice, outcome: undefined });
}
