import type { Call } from '../../access/core';
import { converterForQueue } from '../../access/queue-converter';
import { ValueError } from '../../base/errors';
import { show } from '../../base/show';
import { openRun } from '../../engine/head';
import { readConfirmed } from '../../storage/confirmed-read';
import type { StoredDeadLetter } from '../../storage/dead-letters';
import { withRetries } from '../../storage/retries';
import { workflowIdOf } from './message';
import { bucketOf, readTrigger, TriggerNotFoundError } from './records';
import { submit, toRequest } from './requests';
import { refusalOf } from './rules';

/** Sends a dead letter's message through its trigger again. It takes effect once, however many ask. */
export async function retryMessage(
  call: Call,
  letterId: string,
  letter: Extract<StoredDeadLetter, { kind: 'trigger' }>,
  body: Uint8Array,
): Promise<void> {
  const { mesh, storeRetry } = call;
  const trigger = (
    await readConfirmed(bucketOf(mesh), storeRetry, () =>
      withRetries(storeRetry, () => readTrigger(mesh, letter.trigger)),
    )
  )?.trigger;
  if (!trigger) throw new TriggerNotFoundError(letter.trigger);
  const { sequence, headers, time } = letter;
  const message = { sequence, headers, time, subject: letter.key, body };
  const workflowId = workflowIdOf(trigger.workflowId, message);

  const stampOf = (tries: number): { id: string; sentAtMs: number } => ({
    id: `retry-${letterId}-${tries}`,
    sentAtMs: Date.parse(time),
  });
  const { head, receipts } = await withRetries(storeRetry, async () => {
    const loaded = await mesh.runs.load(workflowId);
    await loaded.receipts.loadFor(stampOf(1));
    return loaded;
  });
  // A refused request stays refused, so each try after a refusal has an id of its own.
  let tries = 1;
  while (receipts.find(stampOf(tries))?.refused) tries++;
  if (receipts.find(stampOf(tries))) return;

  const taskQueue = (trigger.signal !== undefined && openRun(head)?.taskQueue) || trigger.taskQueue;
  const converter = await withRetries(storeRetry, () => converterForQueue(call, taskQueue));
  if (!converter) {
    const remedy = 'Retry it with a client that has that converter. The dead letter is kept.';
    throw new ValueError(`Task queue ${show(taskQueue)} has another data converter than this client. ${remedy}`);
  }
  const request = await converter.encode(toRequest(converter, trigger, [message], { ...stampOf(tries), workflowId }));
  const hasNoRun = request.kind === 'signal' && !openRun(head);
  const refusal = refusalOf(
    trigger,
    workflowId,
    hasNoRun ? { refused: 'notFound' } : await submit(call, request, head),
  );
  if (refusal) throw new ValueError(`${refusal} The dead letter is kept.`);
}
