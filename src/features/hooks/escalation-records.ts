import type { Access } from '../../access/sender';
import type { RunAccess } from '../../node/driver/feature-driver';
import type { EscalationStatus } from './escalation-spec';
import { escalationId, type EscalationRecord, mailboxesOf } from './mailboxes';
import type { OpenHook } from './state';

/** Makes an escalation's record, unless the hook has one already. */
export async function fileEscalation(owner: RunAccess, hook: OpenHook): Promise<void> {
  const { mesh, storeRetry } = owner;
  await mailboxesOf(mesh).writeEscalation(recordOf(owner, hook), undefined, mesh.settings.retentionMs, storeRetry);
}

/** Closes an escalation's record with the status that the journal shows. */
export async function endEscalation(owner: RunAccess, hook: OpenHook, timedOut: boolean): Promise<void> {
  const { firstMessage } = hook;
  const verdict = firstMessage?.verdict ?? { status: firstMessage ? 'resolved' : timedOut ? 'expired' : 'cancelled' };
  await closeEscalation(owner, recordOf(owner, hook), verdict);
}

/** Closes an escalation's record, unless it is closed already. If no record is stored, it is made from `known`. */
export async function closeEscalation(
  { mesh, storeRetry }: Access,
  known: EscalationRecord,
  { status, assignee }: { status: EscalationStatus; assignee?: string },
): Promise<EscalationRecord> {
  for (;;) {
    const found = await mailboxesOf(mesh).readEscalation(escalationId(known), storeRetry);
    if (found && found.record.status !== 'pending') return found.record;
    const end = {
      status,
      assignee,
      closedAtMs: mesh.clock.now(),
      claimedUntilMs: undefined,
      decidingUntilMs: undefined,
    };
    const record = { ...(found?.record ?? known), ...end };
    const { retentionMs } = mesh.settings;
    if (await mailboxesOf(mesh).writeEscalation(record, found, retentionMs, storeRetry)) return record;
  }
}

function recordOf({ workflowId, run }: RunAccess, { spec, tenure, sinceMs }: OpenHook): EscalationRecord {
  const { token, value, escalation } = spec;
  return { ...escalation!, workflowId, taskQueue: run.taskQueue, tenure, token, status: 'pending', sinceMs, value };
}
