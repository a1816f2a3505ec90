import { currentLimit } from '../../access/call-limits';
import type { Call } from '../../access/core';
import { QueryNotRegisteredError, QueryRejectedError, serviceError } from '../../access/errors';
import { findRun } from '../../access/lookup';
import { delay } from '../../base/clock';
import type { Message, Target } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { StoredPayload } from '../../model/values';
import { type OwnerMessage, type Query, QUERY_BLOB_TTL_MS, QUERY_TIMEOUT_MS } from '../../storage/channels';
import { workBucket } from '../../storage/names';
import { encode } from '../../storage/records';
import { backoffMs, OUTAGE_MS, withRetries } from '../../storage/retries';
import { STATUS_CODES } from './describe';

/**
 * Which closed runs refuse a query with `QueryRejectedError`: `NONE` of them, all of them (`NOT_OPEN`), or those whose
 * status is not `COMPLETED` (`NOT_COMPLETED_CLEANLY`).
 */
export const QueryRejectCondition = {
  NONE: 'NONE',
  NOT_OPEN: 'NOT_OPEN',
  NOT_COMPLETED_CLEANLY: 'NOT_COMPLETED_CLEANLY',
} as const;
export type QueryRejectCondition = keyof typeof QueryRejectCondition;

/** Asks the run's owner, and waits a while for there to be one. */
export async function queryRun(
  call: Call,
  target: Target,
  message: Message,
  condition?: QueryRejectCondition,
): Promise<unknown> {
  const { mesh, converter, storeRetry } = call;
  const { workflowId } = target;
  const limit = currentLimit();
  const giveUpAt = mesh.clock.elapsed() + OUTAGE_MS;
  const encoded = await converter.encode(message);
  for (let tries = 1; ; tries++) {
    limit?.throwIfEnded();
    const { run, revision } = await findRun(call, target);
    if (isRuledOut(run, condition)) throw new QueryRejectedError(STATUS_CODES[run.status]);
    const owner = mesh.channels.owner(run.taskQueue, await mesh.partitions.locate(run.taskQueue, workflowId));
    const query: Query = { workflowId, runId: run.runId, revision, query: encoded };
    const answer = await owner.ask(await fit(call, run, query), QUERY_TIMEOUT_MS);

    if (answer === 'denied') throw serviceError("This NATS login may not query workflows. Use a client's login.", 9);
    if (typeof answer === 'object' && 'failure' in answer) {
      const cause = converter.fromFailure(await converter.decode(answer.failure));
      if (answer.cause === 'handler') throw new QueryNotRegisteredError(cause.message, { cause });
      throw serviceError(`The query could not be answered: ${cause.message}`, 9);
    }
    if (typeof answer === 'object' && ('result' in answer || 'blob' in answer)) {
      const stored =
        'blob' in answer
          ? await withRetries(storeRetry, () => mesh.blobs.get<{ result: StoredPayload }>(answer.blob, 'The answer'))
          : answer;
      return converter.fromStored((await converter.decode(stored)).result);
    }
    if (mesh.clock.elapsed() >= giveUpAt) {
      throw serviceError(
        `No worker on task queue "${run.taskQueue}" answered the query. Start one that has the workflow's code.`,
        4,
      );
    }
    await delay(mesh.clock, Math.min(backoffMs(tries), 250));
  }
}

function isRuledOut({ status }: Run, condition: QueryRejectCondition | undefined): boolean {
  if (status === 'RUNNING') return false;
  return condition === 'NOT_OPEN' || (condition === 'NOT_COMPLETED_CLEANLY' && status !== 'COMPLETED');
}

async function fit({ mesh, storeRetry }: Call, run: Run, query: Query): Promise<OwnerMessage> {
  const bytes = encode(query);
  if (bytes.length < mesh.blobs.inlineBytes / 2) return { query };
  const place = { bucket: workBucket(run.taskQueue), prefix: 'query' };
  return { query: { blob: await withRetries(storeRetry, () => mesh.blobs.put(bytes, place, QUERY_BLOB_TTL_MS)) } };
}
