import type { Access } from '../../access/sender';
import { delay } from '../../base/clock';
import { inParallel } from '../../base/parallel';
import type { Report } from '../../engine/inputs';
import type { RunAccess } from '../../node/driver/feature-driver';
import { isDamage } from '../../storage/records';
import { backoffMs } from '../../storage/retries';
import { endEscalation, fileEscalation } from './escalation-records';
import { type Holder, type HookAddress, type Mailbox, mailboxesOf, secretKey, unexpired } from './mailboxes';
import type { OpenHooks } from './open-hooks';
import { memoryMs, post, pushBacklog } from './sending';
import { type HookRequest, isHeritable, type OpenHook } from './state';

// What a run does to the records of its tokens. All of it follows from the journal, and is safe to repeat.

const TOKENS_AT_ONCE = 64;

/**
 * Takes the tokens that no other hook holds. This runs right after the commit, before any effect that could make a
 * token known. So a message cannot arrive before its hook exists, nor a client's read before its escalation is filed.
 */
export async function takeFreeTokens(owner: RunAccess, hooks: OpenHook[], headRevision: number): Promise<void> {
  const { mesh, storeRetry, workflowId } = owner;
  const take = async (hook: OpenHook): Promise<boolean> => {
    for (;;) {
      const { record, revision } = await mailboxesOf(mesh).read(hook.spec.token, storeRetry);
      const { holder, kept } = record;
      const isOwnEarlier = holder?.workflowId === workflowId && holder.revision < headRevision;
      if (holder && !(isOwnEarlier && kept.length === 0)) return isHeldBy(record, workflowId, hook.tenure);
      if (await mailboxesOf(mesh).write({ record: takeOver(owner, hook, record, headRevision), revision }, storeRetry))
        return true;
    }
  };
  const takeAndFile = async (hook: OpenHook): Promise<void> => {
    if ((await take(hook)) && hook.spec.escalation) await fileEscalation(owner, hook);
  };
  await inParallel(hooks, TOKENS_AT_ONCE, (hook) =>
    takeAndFile(hook).catch((error: unknown) => {
      // `claimHook` will report the damage, without holding up the run's turns.
      if (!isDamage(error)) throw error;
    }),
  );
}

/** Takes the token unless another hook still holds it, and then delivers the kept messages that waited for a holder. */
export async function claimHook(owner: RunAccess, hook: OpenHook, headRevision: number): Promise<Report> {
  const { mesh, storeRetry, workflowId, run } = owner;
  const { tenure, spec } = hook;
  const report = { kind: 'hookClaim', workflowId, runId: run.runId, seq: 0, token: spec.token, tenure } as const;
  let hasWritten = false;
  for (let waits = 0; ;) {
    const { record, revision } = await mailboxesOf(mesh).read(spec.token, storeRetry);
    const { holder } = record;
    const isOwn = isHeldBy(record, workflowId, tenure);
    if (isOwn && holder!.revision >= headRevision) {
      if (holder!.hasBacklog) await clearBacklog(owner, record);
      break;
    }
    if (holder && !isOwn) {
      const state = await probe(owner, holder);
      if (state === 'held') return { ...report, conflict: holder.workflowId };
      // Until the last holder has marked what it read, those messages would be delivered twice.
      if (state === 'releasing' && record.kept.length > 0) {
        await delay(mesh.clock, backoffMs(++waits));
        continue;
      }
    }
    hasWritten = true;
    await mailboxesOf(mesh).write({ record: takeOver(owner, hook, record, headRevision), revision }, storeRetry);
  }
  // `takeFreeTokens` files the escalation too, but only if the token was free and the node did not crash first.
  if (spec.escalation) await fileEscalation(owner, hook);
  // The run may have closed and released the token before the write above, which must then be undone.
  const state = hasWritten ? await probe(owner, { workflowId, taskQueue: run.taskQueue, tenure }) : 'held';
  if (state !== 'held') {
    await vacate(owner, spec.token, { workflowId, tenure }, ({ kept }) => state === 'gone' || kept.length === 0);
  }
  return report;
}

export async function sendHookRequest(owner: RunAccess, request: HookRequest): Promise<Report> {
  const { workflowId, run } = owner;
  const { seq, token } = request;
  const report = { kind: 'external', workflowId, runId: run.runId, seq, found: true } as const;
  if (request.type === 'hookRead') await forget(owner, token, request.id);
  else if (request.type === 'hookClosed') await releaseHook(owner, request.hook, request.timedOut);
  else {
    const { value, keepForMs } = request;
    const id = secretKey(token, run.runId, String(seq));
    const { refusal } = await post(owner, { token, kind: 'hook', id, value, keepForMs, repeatedBy: 'run' });
    if (refusal) return { ...report, found: false, refusal };
  }
  return report;
}

/**
 * Sends a closed run's open hook requests, in order for each token, and frees the tokens that the run has not passed
 * on.
 */
export async function cleanUpHooks(owner: RunAccess, { requests, open }: OpenHooks): Promise<void> {
  const byToken = new Map<string, HookRequest[]>([...open.keys()].map((token) => [token, []]));
  for (const request of requests.values()) {
    if (!byToken.get(request.token)?.push(request)) byToken.set(request.token, [request]);
  }
  const finish = async (token: string, owed: HookRequest[]): Promise<void> => {
    for (const request of owed) await sendHookRequest(owner, request);
    const hook = open.get(token);
    if (hook && !(owner.run.status === 'CONTINUED_AS_NEW' && isHeritable(hook))) await releaseHook(owner, hook);
  };
  await inParallel([...byToken], TOKENS_AT_ONCE, ([token, owed]) => finish(token, owed));
}

/** Frees a hook's token. Call it only after `forget` for every kept message that the hook has read. */
async function releaseHook(owner: RunAccess, hook: OpenHook, timedOut = false): Promise<void> {
  if (hook.spec.escalation) await endEscalation(owner, hook, timedOut);
  await vacate(owner, hook.spec.token, { workflowId: owner.workflowId, tenure: hook.tenure });
}

/** Asks whether a run still holds a hook. It asks with a request that is committed, since a plain read may be stale. */
export async function probe(
  { mesh, sender, storeRetry }: Access,
  { workflowId, taskQueue, tenure }: HookAddress,
): Promise<'held' | 'releasing' | 'gone'> {
  const request = { kind: 'look', id: mesh.random.token(), sentAtMs: mesh.clock.now(), workflowId, tenure } as const;
  const { refused } = await sender.submit(taskQueue, request, storeRetry);
  return refused === undefined ? 'held' : refused === 'releasing' ? 'releasing' : 'gone';
}

function vacate(
  access: Access,
  token: string,
  { workflowId, tenure }: Omit<HookAddress, 'taskQueue'>,
  isSafe: (mailbox: Mailbox) => boolean = () => true,
): Promise<void> {
  return change(access, token, (mailbox) => {
    if (isHeldBy(mailbox, workflowId, tenure) && isSafe(mailbox)) mailbox.holder = undefined;
  });
}

async function forget(owner: RunAccess, token: string, id: string): Promise<void> {
  await mailboxesOf(owner.mesh).markRead(id, memoryMs(owner.mesh), owner.storeRetry);
  await change(owner, token, (mailbox) => (mailbox.kept = mailbox.kept.filter((kept) => kept.id !== id)));
}

async function clearBacklog(owner: RunAccess, mailbox: Mailbox): Promise<void> {
  const { workflowId, tenure } = mailbox.holder!;
  await pushBacklog(owner, mailbox);
  await change(owner, mailbox.token, (current) => {
    if (isHeldBy(current, workflowId, tenure)) current.holder!.hasBacklog = undefined;
  });
}

/** Edits a token's record. It writes even if nothing changes, since only a write proves that the read was current. */
async function change({ mesh, storeRetry }: Access, token: string, edit: (mailbox: Mailbox) => void): Promise<void> {
  for (;;) {
    const read = await mailboxesOf(mesh).read(token, storeRetry);
    edit(read.record);
    if (await mailboxesOf(mesh).write(read, storeRetry)) return;
  }
}

function isHeldBy({ holder }: Mailbox, workflowId: string, tenure: string): boolean {
  return holder?.workflowId === workflowId && holder.tenure === tenure;
}

function takeOver({ mesh, workflowId, run }: RunAccess, hook: OpenHook, mailbox: Mailbox, revision: number): Mailbox {
  const { tenure, sinceMs } = hook;
  const { kind, value, reply } = hook.spec;
  const holder: Holder = { workflowId, taskQueue: run.taskQueue, tenure, kind, sinceMs, revision, value, reply };
  const kept = isHeldBy(mailbox, workflowId, tenure) ? mailbox.kept : unexpired(mailbox, mesh.clock.now());
  if (kind === 'hook' && kept.length > 0) holder.hasBacklog = true;
  return { ...mailbox, holder, kept };
}
