import { copySpecFields } from '../../engine/draft';
import type { EventOf } from '../../engine/events';
import { openRun } from '../../engine/head';
import { ApplicationFailure } from '../../model/failures';
import type { AttemptContext } from './context';
import type { ActivityHost } from './host';

/**
 * The built-in step behind a workflow's `fileDeadLetter()`. The dead letter is named after its run, so filing it twice
 * leaves one.
 */
export async function fileDeadLetter(
  { mesh, converter, features }: ActivityHost,
  { info }: AttemptContext,
  reason: string,
  ...args: unknown[]
): Promise<void> {
  const { workflowId, runId } = info.workflowExecution;
  const run = openRun((await mesh.runs.load(workflowId)).head);
  // If the read is stale, the step is tried again. If the run has closed, nothing waits for the step.
  if (run?.runId !== runId) throw new Error(`Run ${runId} is not open.`);
  const { spec } = (await mesh.runs.readEvents(workflowId, run))[0] as EventOf<'started'>;
  const { startDelayMs: _delay, cronSchedule: _cron, scheduleId: _schedule, openUntilMs: _open, ...kept } = spec;
  const error = Object.assign(ApplicationFailure.nonRetryable(reason, 'DeadLetter'), { stack: '' });
  const encoded = await converter.encode({
    args: converter.toStoredList(args, 'args'),
    failure: converter.toFailure(error),
  });
  await mesh.deadLetters.file(runId, {
    kind: 'workflow',
    taskQueue: run.taskQueue,
    // The reason is taken from the encoded failure, since the failure converter may have hidden the text.
    reason: encoded.failure.message,
    atMs: mesh.clock.now(),
    workflowId,
    runId,
    nextRunId: mesh.random.uuid(),
    spec: copySpecFields(features, run, {
      ...kept,
      memo: run.memo,
      searchAttributes: run.searchAttributes,
      args: encoded.args,
    }),
    failure: encoded.failure,
  });
}
