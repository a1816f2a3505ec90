import type { Clock, Random } from '../../base/clock';
import { messageOf } from '../../base/show';
import type { Failures } from '../failures';
import { type StoreRetryPolicy, withRetries } from '../retries';
import { isDenial, isStoreError, StoreError } from '../store';
import type { AuditLog, Place } from './audit-log';
import { type Action, type Actor, type AuditDetails, beginningKey, boundDetails, type Ending } from './records';
import { toRecord } from './records';

/** A client's `Call` is one. */
export interface Acting {
  readonly mesh: { audit: AuditLog; clock: Clock; random: Random; failures: Failures };
  readonly storeRetry: StoreRetryPolicy;
  readonly actor: Actor;
}

/**
 * Records an operator's action, does it, and records how it ended. The entry comes first, so a crash cannot leave an
 * action without one. If it cannot be stored, the action goes ahead with a warning, since it may be what frees room or
 * ends the incident. `summarize` adds what only the result tells, such as a count.
 *
 * @example audited(call, { action: 'terminate', target: workflowId, reason }, () => terminate(call));
 */
export async function audited<T>(
  { mesh, storeRetry, actor }: Acting,
  action: Action,
  work: () => Promise<T>,
  summarize?: (result: T) => AuditDetails,
): Promise<T> {
  if (actor.batch?.omitsRuns) return work();
  const record = toRecord(mesh.random.token(), mesh.clock.now(), actor, action);
  const key = beginningKey(action.action, typeof action.target === 'string' ? action.target : '');
  let place: Place | undefined;
  try {
    place = await withRetries(storeRetry, () => mesh.audit.begin(key, record));
  } catch (cause) {
    if (actor.requireAudit) {
      const message = `"${action.action}" was not tried, since the audit log cannot record it: ${messageOf(cause)}`;
      throw new StoreError('refused', `${message} To go ahead unrecorded, turn requireAudit off.`, { cause });
    }
  }

  const finish = async (ending: Ending): Promise<unknown> => {
    // An entry whose ending is lost is listed with the outcome `unknown`.
    if (place) return mesh.audit.end(place, record, ending).catch(mesh.failures.report("record an action's outcome"));
    // The action may have made room, or the server may be back.
    return mesh.audit.begin(key, { ...record, ending }).catch((error: unknown) => {
      const { identity, target, reason } = record;
      const entry = JSON.stringify({ action: action.action, target, identity, reason, outcome: ending.outcome });
      actor.warn(`This action is not in the audit log: ${entry}. ${messageOf(error)}`);
    });
  };
  let result: T;
  try {
    result = await work();
  } catch (error) {
    // A login that may neither record nor act has done nothing to warn of.
    if (place || !isDenial(error)) await finish(endingOf(error));
    throw error;
  }
  await finish({ outcome: 'done', details: boundDetails(summarize?.(result)) });
  return result;
}

function endingOf(error: unknown): Ending {
  // 14, 4 and 1 are the codes of a `ServiceError` after an outage, a deadline and an abort.
  const code = (error as { cause?: { code?: number } } | undefined)?.cause?.code;
  const mayTakeEffect = isStoreError(error, 'unavailable') || code === 14 || code === 4 || code === 1;
  const name = error instanceof Error ? error.name.slice(0, 100) : 'Error';
  return { outcome: mayTakeEffect ? 'unknown' : 'failed', error: isDenial(error) ? 'PermissionDenied' : name };
}
