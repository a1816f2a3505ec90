import { traceHeaders } from '../../access/public-messages';
import type { Access } from '../../access/sender';
import { SeededRandom } from '../../base/seeded-random';
import type { Head, Receipt } from '../../engine/head';
import type { Request } from '../../engine/inputs';
import type { Converter } from '../../payload/converter';
import { storeHeaders } from '../../payload/headers';
import { compileRunSpec } from '../../payload/run-spec';
import type { UserMessage } from '../../storage/user-stream';
import { argumentOf } from './message';
import type { Trigger } from './records';
import { KEEP_RECEIPT_MS } from './rules';

export type TriggerRequest = Extract<Request, { kind: 'start' | 'signal' }>;

/** Names both a request and a dead letter. A request is known by its last message. */
export function messageId({ id }: Trigger, sequence: number): string {
  return `trigger-${id}-${sequence}`;
}

/** The same stamp gives the same request. Throws if the messages cannot be converted. */
export function toRequest(
  converter: Converter,
  trigger: Trigger,
  messages: UserMessage[],
  stamp: { id: string; sentAtMs: number; workflowId: string },
): TriggerRequest {
  const { workflowType, taskQueue } = trigger;
  const values = messages.map((message) => argumentOf(message, trigger.body));
  const args = [trigger.batchSize ? values : values[0]];
  const common = { ...stamp, identity: `trigger:${trigger.name}`, keepReceiptMs: KEEP_RECEIPT_MS };
  const headers = traceHeaders(messages.at(-1)!.headers);
  const signal =
    trigger.signal === undefined
      ? undefined
      : { name: trigger.signal, args: converter.toStoredList(args, 'args'), headers: storeHeaders(headers) };
  if (workflowType === undefined) return { kind: 'signal', ...common, signal: signal! };
  return {
    kind: 'start',
    ...common,
    runId: new SeededRandom(stamp.id).uuid(),
    spec: compileRunSpec(converter, workflowType, { taskQueue, args: signal ? [] : args }, headers, stamp.sentAtMs, []),
    reusePolicy: trigger.workflowIdReusePolicy,
    conflictPolicy: signal ? 'USE_EXISTING' : trigger.workflowIdConflictPolicy,
    signal,
  };
}

/** A refusal has a receipt too, so two nodes that send one request agree on what became of it. */
export async function submit(
  { sender, storeRetry }: Pick<Access, 'sender' | 'storeRetry'>,
  request: TriggerRequest,
  known?: Head,
): Promise<Receipt> {
  if (request.kind === 'start') return sender.submit(request.spec.taskQueue, request, storeRetry);
  return (await sender.submitToRun(request, storeRetry, known))!;
}
