import type { Access } from '../../access/sender';
import { delay } from '../../base/clock';
import type { HookKind, HookRefusal, HookStamp } from '../../engine/feature-records';
import { BUILT_IN_PREFIX } from '../../model/built-in';
import type { StoredPayload } from '../../model/values';
import type { Mesh } from '../../storage/mesh';
import { MissingRecordError } from '../../storage/records';
import { backoffMs, rereadingMissing, withRetries } from '../../storage/retries';
import type { Entry } from '../../storage/store';
import { type Holder, type HookAddress, type Mailbox, mailboxesOf, type MessageRecord } from './mailboxes';
import { MAX_KEPT_MESSAGES } from './state';

// How a client or a run sends a message to a token. A message with `keepFor` is "kept": it is stored and listed in the
// token's record, where it waits until a holder reads it or it expires.

const HOOK_SIGNAL = `${BUILT_IN_PREFIX}hook`;
const MIN_MEMORY_MS = 24 * 3_600_000;

export interface Post {
  token: string;
  kind: HookKind;
  /** Unique in the namespace, and valid as one token of a KV key. */
  id: string;
  value: StoredPayload;
  keepForMs?: number;
  /** Who may send this id again. A run must then get the same refusal, whereas a caller gets another chance. */
  repeatedBy?: 'caller' | 'run';
}

/** With neither field set, the message waits for a holder, or was read earlier. */
export type Posted = { workflowId?: string; refusal?: HookRefusal };

/** How long a message's record is kept, so that a repeat of the message is recognised. */
export function memoryMs({ settings }: Mesh): number {
  return Math.max(settings.retentionMs, MIN_MEMORY_MS);
}

/** A kept message's record outlives the message's expiry, since a holder may still be about to read it. */
function ttlOf(mesh: Mesh, record: MessageRecord): number {
  return record.state === 'kept' ? Math.max(0, record.untilMs - mesh.clock.now()) + MIN_MEMORY_MS : memoryMs(mesh);
}

/**
 * Gives a message to the holder of its token, as a signal that the holder's header takes or refuses. Receipts recognise
 * a repeat only within one workflow id, so a message that may be repeated first records where it goes.
 */
export async function post(access: Access, message: Post): Promise<Posted> {
  const { mesh, storeRetry } = access;
  const { clock } = mesh;
  const mailboxes = mailboxesOf(mesh);
  const { token, id, value, keepForMs, repeatedBy } = message;
  const isRecorded = keepForMs !== undefined || repeatedBy !== undefined;
  const refusedBy = new Set<string>();
  const mayTake = (mailbox: Mailbox): boolean => {
    if (keepForMs !== undefined) return mailbox.kept.length < MAX_KEPT_MESSAGES;
    const holder = holderOf(mailbox, message.kind);
    return holder !== undefined && !refusedBy.has(holder.tenure);
  };
  for (;;) {
    const entry = isRecorded ? await mailboxes.readMessage(id, storeRetry) : undefined;
    const earlier = entry && (await openMessage(access, entry));
    const note = (record: MessageRecord): Promise<boolean> =>
      mailboxes.writeMessage(id, { record, revision: entry?.revision ?? 0 }, ttlOf(mesh, record), storeRetry);
    if (earlier?.state === 'read') return {};
    if (earlier?.state === 'refused') return { refusal: earlier.refusal };
    if (earlier?.state === 'kept') {
      const posted = await enlist(access, message, earlier, entry!);
      if (posted) return posted;
      continue;
    }
    if (earlier && !refusedBy.has(earlier.to.tenure)) {
      if (earlier.isTaken) return posted(earlier.to);
      if (await push(access, earlier.to, { token, id }, value, earlier.sentAtMs)) {
        // The run's receipt goes with the run, which may expire or be deleted while a caller still repeats this id.
        if (repeatedBy === 'caller') await note({ ...earlier, isTaken: true, writeId: mesh.random.token() });
        return posted(earlier.to);
      }
      refusedBy.add(earlier.to.tenure);
    }

    const mailbox = await mailboxes.readConfirmed(token, storeRetry, mayTake);
    const holder = holderOf(mailbox, message.kind);
    const stamp = { sentAtMs: clock.now(), writeId: mesh.random.token() };

    if (keepForMs !== undefined && mailbox.kept.length < MAX_KEPT_MESSAGES) {
      await note({ state: 'kept', ...stamp, untilMs: stamp.sentAtMs + keepForMs, value });
    } else if (keepForMs !== undefined || !holder || refusedBy.has(holder.tenure)) {
      const refusal = keepForMs === undefined ? 'notFound' : 'full';
      if (repeatedBy !== 'run' || (await note({ state: 'refused', ...stamp, refusal }))) return { refusal };
    } else {
      if (holder.hasBacklog) await pushBacklog(access, mailbox);
      const { workflowId, taskQueue, tenure } = holder;
      if (isRecorded) await note({ state: 'addressed', ...stamp, to: { workflowId, taskQueue, tenure } });
      else if (await push(access, holder, { token, id }, value, stamp.sentAtMs)) return posted(holder);
      else refusedBy.add(tenure);
    }
  }
}

function posted({ workflowId }: HookAddress): Posted {
  return { workflowId };
}

function holderOf({ holder }: Mailbox, kind: HookKind): Holder | undefined {
  return holder?.kind === kind ? holder : undefined;
}

type KeptMessage = Extract<MessageRecord, { state: 'kept' }>;

/**
 * Lists a kept message under its token, and offers it to the holder. Resolves to undefined if a record has changed
 * meanwhile, and the caller must try again.
 */
async function enlist(
  access: Access,
  { token, id, repeatedBy }: Post,
  kept: KeptMessage,
  entry: Entry,
): Promise<Posted | undefined> {
  const { mesh, storeRetry } = access;
  const { clock } = mesh;
  const mailboxes = mailboxesOf(mesh);
  const { untilMs, value, sentAtMs } = kept;
  const { record: mailbox, revision } = await mailboxes.read(token, storeRetry);
  if (!mailbox.kept.some((listed) => listed.id === id)) {
    if (mailbox.kept.length >= MAX_KEPT_MESSAGES) {
      const record = { state: 'refused', refusal: 'full', sentAtMs, writeId: mesh.random.token() } as const;
      const isFinal =
        repeatedBy !== 'run' ||
        (await mailboxes.writeMessage(id, { record, revision: entry.revision }, memoryMs(mesh), storeRetry));
      return isFinal ? { refusal: 'full' } : undefined;
    }
    // A message is marked as read before it leaves the list. So one that is still unread now has never been listed.
    if (!(await mailboxes.confirmMessage(entry, ttlOf(mesh, kept), storeRetry))) return undefined;
    mailbox.kept.push({ id, untilMs });
    if (!(await mailboxes.write({ record: mailbox, revision }, storeRetry))) {
      await delay(clock, backoffMs(1) * mesh.random.fraction());
      return undefined;
    }
  }
  const holder = holderOf(mailbox, 'hook');
  if (holder?.hasBacklog) await pushBacklog(access, mailbox, id);
  return holder && (await push(access, holder, { token, id, kept: true }, value, sentAtMs)) ? posted(holder) : {};
}

/**
 * Offers the holder the kept messages in their order. Several processes may do so at once, since receipts make the
 * repeats harmless.
 */
export async function pushBacklog(access: Access, { token, holder, kept }: Mailbox, beforeId?: string): Promise<void> {
  for (const { id } of kept) {
    if (id === beforeId) return;
    const message = await readKept(access, id);
    if (message && !(await push(access, holder!, { token, id, kept: true }, message.value, message.sentAtMs))) return;
  }
}

/** Reads a message that a token's record lists. Undefined if a hook has read it. */
export async function readKept({ mesh, storeRetry }: Access, id: string): Promise<KeptMessage | undefined> {
  const mailboxes = mailboxesOf(mesh);
  const read = async (): Promise<MessageRecord> => {
    const entry = await mailboxes.readMessage(id, storeRetry);
    const message = entry && (await mailboxes.openMessage(entry, (error) => Promise.reject(error)));
    // A message is listed only after it is stored as kept, so an older state comes from a stale read.
    if (!message || message.state === 'addressed') throw new MissingRecordError(`The hook message ${id} is missing`);
    return message;
  };
  const message = await withRetries(rereadingMissing(mesh.clock, storeRetry), read).catch(absentIfMissing);
  return message?.state === 'kept' ? message : undefined;
}

/** A large message loses its blob when it is read or has long expired. Then it counts as absent. */
function openMessage({ mesh, storeRetry }: Access, entry: Entry): Promise<MessageRecord | undefined> {
  return mailboxesOf(mesh).openMessage(entry, rereadingMissing(mesh.clock, storeRetry)).catch(absentIfMissing);
}

function absentIfMissing(error: unknown): undefined {
  if (error instanceof MissingRecordError) return undefined;
  throw error;
}

/** Sends a message to a hook as a signal. Resolves to whether the hook has taken it, now or before. */
export async function push(
  { sender, storeRetry }: Access,
  { workflowId, taskQueue, tenure }: HookAddress,
  stamp: Omit<HookStamp, 'tenure'>,
  value: StoredPayload,
  sentAtMs: number,
): Promise<boolean> {
  const signal = { name: HOOK_SIGNAL, args: [value], hook: { ...stamp, tenure } };
  const request = { kind: 'signal', id: `${stamp.id}.${tenure}`, sentAtMs, workflowId, signal } as const;
  return !(await sender.submit(taskQueue, request, storeRetry)).refused;
}
