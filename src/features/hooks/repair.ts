import { claimHook } from './claims';
import { Sender } from '../../access/sender';
import type { Run } from '../../engine/head';
import type { OpenHook } from './state';
import { decodeEscalation, decodeMailbox, escalationId, type HookAddress, unexpired } from './mailboxes';
import type { Mesh } from '../../storage/mesh';
import { OUTAGE_MS, retryStoreFor } from '../../storage/retries';
import type { Entry } from '../../storage/store';
import type { Finding } from '../../access/repair/findings';

/** A node that froze while it claimed a token can write the record after the hook has ended and been cleaned up. */
export async function examineHookRecord(mesh: Mesh, entry: Entry): Promise<Finding[]> {
  const { key, revision } = entry;
  const mailbox = key.startsWith('token.') ? decodeMailbox(entry) : undefined;
  const escalation = mailbox ? undefined : decodeEscalation(entry);
  const address = mailbox ? mailbox.holder : escalation!.status === 'pending' ? escalation : undefined;
  if (!address || !(await isOver(mesh, address))) return [];
  const fix = (): Promise<unknown> =>
    mailbox && unexpired(mailbox, mesh.clock.now()).length > 0
      ? mesh.mailboxes.write(
          { record: { ...mailbox, holder: undefined }, revision },
          retryStoreFor(mesh.clock, OUTAGE_MS),
        )
      : mesh.mailboxes.bucket.purge(key, revision);
  const detail = `${key} names a hook that has ended`;
  return [{ problem: 'orphan', workflowId: address.workflowId, detail, key: `${key} ${revision}`, fix }];
}

/**
 * A run claims a token once, so if the record of that is lost, nothing can reach the hook.
 * `headRevision` is that of the head which shows the hook as claimed.
 */
export async function examineClaimedHook(
  mesh: Mesh,
  { workflowId, run, headRevision }: { workflowId: string; run: Run; headRevision: number },
  hook: OpenHook,
): Promise<Finding[]> {
  const { tenure, spec } = hook;
  const storeRetry = retryStoreFor(mesh.clock, OUTAGE_MS);
  const { holder } = (await mesh.mailboxes.read(spec.token, storeRetry)).record;
  // A token may be a secret, so the report does not show it.
  const found = { workflowId, runId: run.runId, key: `hook ${run.runId} ${tenure}` };
  if (holder?.workflowId === workflowId && holder.tenure === tenure) {
    if (!spec.escalation || hook.firstMessage) return [];
    if (await mesh.mailboxes.readEscalation(escalationId({ workflowId, tenure }), storeRetry)) return [];
  } else if (holder && !(await isOver(mesh, holder))) {
    return [{ ...found, problem: 'damaged', detail: `The token of its hook has gone to ${holder.workflowId}` }];
  }
  const fix = async (): Promise<void> => {
    const sender = new Sender(mesh);
    const owner = { mesh, sender, storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS), workflowId, run };
    await claimHook(owner, hook, headRevision).finally(() => sender.close());
  };
  return [{ ...found, problem: 'hook', detail: `${spec.escalation ? 'An escalation' : 'A hook'} has no record`, fix }];
}

async function isOver(mesh: Mesh, { workflowId, tenure }: HookAddress): Promise<boolean> {
  const { run, unsettled } = (await mesh.runs.load(workflowId)).head;
  return !unsettled && !run?.hooks?.[tenure];
}
