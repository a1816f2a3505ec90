import { checkEvent } from '../../model/topics';
import { currentRun } from '../execution/context';

/**
 * Tells whoever listens with `client.events.subscribe()`, once this turn is stored. The event itself is not stored, and
 * replay does not repeat it, so it is heard at most once. The message may take 256 KiB.
 */
export function emit(topic: string, message?: unknown): void {
  const run = currentRun('emit()');
  run.checkWritable();
  const event = checkEvent(topic, run.converter.toStored(message, 'message'));
  if (!run.isReplaying) (run.emitted ??= []).push({ ...event, workflowId: run.workflowId, runId: run.runId });
}
