import type { Case, Finding } from '../../access/repair/findings';
import { type ExaminedRun, indexKeyCases, recordCase, type Search } from '../../access/repair/search';
import { Sender } from '../../access/sender';
import { inParallel } from '../../base/parallel';
import type { OpenWork } from '../../engine/open-work';
import type { Mesh } from '../../storage/mesh';
import { OUTAGE_MS, retryStoreFor } from '../../storage/retries';
import { scanWithRetries } from '../../storage/scan';
import type { Entry } from '../../storage/store';
import { claimHook } from './claims';
import { ALL_LISTED, listedKey, placeOf } from './escalation-keys';
import { decodeEscalation, decodeMailbox, escalationId, type HookAddress, mailboxesOf, unexpired } from './mailboxes';
import { hooksOf } from './open-hooks';
import type { OpenHook } from './state';

// What a repair checks for hooks: records that name a hook which has ended, and open hooks whose record is gone.

const READS_AT_ONCE = 16;

export async function* hookRecords(search: Search, taskQueue?: string): AsyncGenerator<Case> {
  if (taskQueue !== undefined) return;
  const { mesh, storeRetry } = search;
  const { bucket } = mailboxesOf(mesh);
  for (const pattern of ['token.*', 'escalation.*']) {
    for await (const entry of scanWithRetries(bucket, pattern, storeRetry)) {
      yield recordCase(bucket, entry, undefined, (current) => examineHookRecord(mesh, current));
    }
  }
  yield* indexKeyCases(
    search,
    bucket,
    ALL_LISTED,
    (key) => `escalation.${placeOf(key).id}`,
    (key, record) => listedKey(placeOf(key).id, decodeEscalation(record)) === key,
  );
}

export async function examineClaimedHooks(search: Search, of: ExaminedRun, work: OpenWork): Promise<Finding[]> {
  const hooks = hooksOf(work);
  const claimed = [...(hooks?.open.values() ?? [])].filter((hook) => !hooks!.unclaimed.has(hook));
  return (await inParallel(claimed, READS_AT_ONCE, (hook) => examineClaimedHook(search, of, hook))).flat();
}

/** A node that froze while it claimed a token can write the record after the hook has ended and been cleaned up. */
async function examineHookRecord(mesh: Mesh, entry: Entry): Promise<Finding[]> {
  const { key, revision } = entry;
  const mailbox = key.startsWith('token.') ? decodeMailbox(entry) : undefined;
  const escalation = mailbox ? undefined : decodeEscalation(entry);
  const address = mailbox ? mailbox.holder : escalation!.status === 'pending' ? escalation : undefined;
  if (!address || !(await isOver(mesh, address))) return [];
  const remove = async (): Promise<void> => {
    const { bucket } = mailboxesOf(mesh);
    await bucket.purge(key, revision);
    if (escalation) await bucket.purge(listedKey(escalationId(escalation), escalation), revision);
  };
  const fix = (): Promise<unknown> =>
    mailbox && unexpired(mailbox, mesh.clock.now()).length > 0
      ? mailboxesOf(mesh).write(
          { record: { ...mailbox, holder: undefined }, revision },
          retryStoreFor(mesh.clock, OUTAGE_MS),
        )
      : remove();
  const detail = `${key} names a hook that has ended`;
  return [{ problem: 'orphan', workflowId: address.workflowId, detail, key: `${key} ${revision}`, fix }];
}

/**
 * A run claims a token once, so if the token's record is lost, nothing can reach the hook. `headRevision` is that of
 * the head which shows the hook as claimed.
 */
async function examineClaimedHook(
  { mesh, features }: Search,
  { workflowId, run, revision: headRevision }: ExaminedRun,
  hook: OpenHook,
): Promise<Finding[]> {
  const { tenure, spec } = hook;
  const storeRetry = retryStoreFor(mesh.clock, OUTAGE_MS);
  const { holder } = (await mailboxesOf(mesh).read(spec.token, storeRetry)).record;
  // A token may be a secret, so the report does not show it.
  const found = { workflowId, runId: run.runId, key: `hook ${run.runId} ${tenure}` };
  if (holder?.workflowId === workflowId && holder.tenure === tenure) {
    if (!spec.escalation || hook.firstMessage) return [];
    if (await mailboxesOf(mesh).readEscalation(escalationId({ workflowId, tenure }), storeRetry)) return [];
  } else if (holder && !(await isOver(mesh, holder))) {
    return [{ ...found, problem: 'damaged', detail: `The token of its hook has gone to ${holder.workflowId}` }];
  }
  const fix = async (): Promise<void> => {
    const sender = new Sender(mesh, features);
    const owner = { mesh, sender, features, storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS), workflowId, run };
    await claimHook(owner, hook, headRevision).finally(() => sender.close());
  };
  return [{ ...found, problem: 'hook', detail: `${spec.escalation ? 'An escalation' : 'A hook'} has no record`, fix }];
}

async function isOver(mesh: Mesh, { workflowId, tenure }: HookAddress): Promise<boolean> {
  const { run, unsettled } = (await mesh.runs.load(workflowId)).head;
  return !unsettled && !run?.hooks?.[tenure];
}
