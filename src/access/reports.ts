import type { Cancel } from '../base/clock';
import { show } from '../base/show';
import { openRun } from '../engine/head';
import { isReport } from '../engine/inputs';
import { rangesHave } from '../engine/ranges';
import { applyOverrides, onVersionOf, type Task } from '../engine/task';
import type { OwnerAnswer, OwnerMessage } from '../storage/channels';
import type { Mesh } from '../storage/mesh';
import { StoreError } from '../storage/store';

/** Serves a partition's report subject. A worker can hand over a result there, or ask whether a task is still wanted. */
export function hearReports(
  mesh: Mesh,
  taskQueue: string,
  partition: number,
  serve: (message: OwnerMessage, answer: (answer: OwnerAnswer) => void) => void,
): Cancel {
  return mesh.channels.reports(taskQueue, partition).listen((message, answer) => {
    if ('input' in message)
      return message.input && isReport(message.input) ? serve({ input: message.input }, answer) : undefined;
    if (typeof message.isOpen?.workflowId !== 'string') return;
    const { workflowId, runId, seq } = message.isOpen;
    mesh.runs.load(workflowId).then(
      ({ head }) => {
        const run = openRun(head);
        if (run?.runId !== runId || !rangesHave(run.openActivities, seq)) return answer({ isOpen: false });
        const pause = run.operatorPause;
        const operatorPause = pause && { version: pause.version, sinceMs: pause.sinceMs };
        answer({ isOpen: true, overrides: run.overrides, operatorPause, code: { version: run.version } });
      },
      () => answer({ again: true }),
    );
  }, 'owners');
}

/**
 * Asks the run's owner whether an activity is still open, for a worker whose login may not read runs. An answer that
 * took `freshMs` or more is not trusted. The task is brought up to date with the run's overrides, and with a migration.
 */
export async function askIfOpen(mesh: Mesh, task: Task, freshMs: number): Promise<boolean> {
  const { workflowId, workflowQueue, runId, seq } = task;
  const askedAt = mesh.clock.elapsed();
  const owner = mesh.channels.reports(workflowQueue, mesh.partitions.of(workflowQueue, workflowId));
  const answer = await owner.ask({ isOpen: { workflowId, runId, seq } }, freshMs);
  if (typeof answer === 'object' && 'isOpen' in answer && mesh.clock.elapsed() - askedAt < freshMs) {
    applyOverrides(task, answer);
    if (answer.code) task.settings = onVersionOf(answer.code, task.settings);
    return answer.isOpen;
  }
  const queue = show(workflowQueue);
  if (answer !== 'denied') throw new StoreError('unavailable', `No node that runs the workflows of ${queue} answers.`);
  throw new Error(`This NATS login may not report to task queue ${queue}. Add it to the role's workflowQueues.`);
}
