import { show } from '../../base/show';
import type { Head, Receipt } from '../../engine/head';
import type { UserStreamFacts } from '../../storage/user-stream';
import type { Gathering, TriggerSpec } from './spec';

// What a trigger decides. Nothing here does I/O or reads a clock.

/** However short the namespace's retention, the receipt of a trigger's request is kept this long. */
export const KEEP_RECEIPT_MS = 86_400_000;
const MAX_BATCH_BYTES = 2 ** 20;

/**
 * How many of an id's oldest waiting messages make its next request, or 0 if more may yet join them. All times are the
 * stream's, so a backlog is gathered just as it would have been live. No unread message is older than `readToMs`.
 */
export function nextGroupSize(
  waiting: readonly { atMs: number; bytes: number }[],
  { debounceMs = Infinity, batchSize, maxWaitMs }: Gathering,
  readToMs: number,
): number {
  if (waiting.length === 0) return 0;
  if (maxWaitMs === undefined) return 1;
  for (let size = 1, bytes = waiting[0].bytes; ; size++) {
    const endsAtMs = Math.min(waiting[0].atMs + maxWaitMs, waiting[size - 1].atMs + debounceMs);
    const next = waiting[size];
    if (size === batchSize || (next?.atMs ?? readToMs) >= endsAtMs) return size;
    if (!next) return 0;
    if (batchSize && (bytes += next.bytes) > MAX_BATCH_BYTES) return size;
  }
}

export interface Resumption {
  /** How many of the requests are known to be dealt with. */
  done: number;
  /** The receipt of the last of those, whose dead letter may not have been filed. */
  receipt?: Receipt;
  /** The others may have taken effect, and their receipts have expired since. */
  isInDoubt: boolean;
}

/**
 * What to do with the requests to one id that an earlier reader was about to send `plannedAtMs`. It sent them one at a
 * time, so a receipt vouches for all before it. Sending the others is safe if any receipt of theirs would still be there.
 */
export function resume(
  head: Head,
  requestIds: readonly string[],
  { plannedAtMs, nowMs, retentionMs }: { plannedAtMs: number; nowMs: number; retentionMs: number },
): Resumption {
  const receipts = requestIds.map((id) => head.receipts.find((receipt) => receipt.id === id));
  const last = receipts.findLastIndex(Boolean);
  if (last >= 0) return { done: last + 1, receipt: receipts[last], isInDoubt: false };
  const ageMs = nowMs - plannedAtMs;
  const hasNoRunExpired = ageMs < retentionMs || (head.run?.startedAtMs ?? Infinity) < plannedAtMs;
  // Pages of receipts expire with their run.
  const mayBePaged = (head.olderReceipts?.newestMs ?? -Infinity) >= plannedAtMs;
  return { done: 0, isInDoubt: !hasNoRunExpired && (ageMs >= KEEP_RECEIPT_MS || mayBePaged) };
}

/** Why a request becomes a dead letter, if it does. */
export function refusalOf(
  spec: TriggerSpec,
  workflowId: string,
  { refused }: Pick<Receipt, 'refused'>,
): string | undefined {
  if (!refused) return undefined;
  if (refused !== 'alreadyStarted') return `The workflow ${show(workflowId)} has no open run to signal.`;
  if (!spec.signal && spec.workflowIdReusePolicy === 'REJECT_DUPLICATE') return undefined;
  return `The workflow ${show(workflowId)} has already started, and the trigger's id policies allow no other run.`;
}

/** Where a trigger stands in its stream. */
export interface Position {
  /** The last sequence that was read, or passed over when the trigger was made. */
  after: number;
  /** When the message at `after` was stored, if there was one. With `created`, it tells the stream from a successor. */
  afterTime?: string;
  created: string;
  /** When the stream was last seen to be the same, by the server's clock. */
  checkedAtMs: number;
}

const MAKE_AGAIN = 'Delete the trigger and create it again, saying from where it is to read.';

/** Why a stream cannot be read, if it cannot. `afterTime` is that of the message that is now at the position. */
export function streamProblem(
  { stream }: Pick<TriggerSpec, 'stream'>,
  facts: UserStreamFacts | undefined,
  position?: Position,
  afterTime?: string,
): string | undefined {
  if (!facts)
    return `There is no stream ${show(stream)}. Check its name, and that it is in the mesh's account and domain.`;
  if (facts.isInternal) return `The stream ${stream} holds the work of a mesh. Name a stream of your own.`;
  if (facts.retention !== 'limits') {
    return (
      `The stream ${stream} has ${facts.retention} retention, so it removes messages that a trigger has not read. ` +
      'Have it republish to a stream with limits retention, and name that one.'
    );
  }
  if (!position || position.after === 0) return undefined;
  // A single server that is restarted, has the stream updated and is restarted again says that it was created at the
  // first restart. A successor would have been created after the last check.
  const isAsOld = facts.created === position.created || Date.parse(facts.created) < position.checkedAtMs;
  const isSame =
    position.afterTime !== undefined && afterTime !== undefined
      ? afterTime === position.afterTime
      : isAsOld && facts.lastSequence >= position.after;
  if (isSame) return undefined;
  return `The stream ${stream} has been replaced or has lost messages since the trigger read sequence ${position.after}. ${MAKE_AGAIN}`;
}

/** Whether any subject matches both patterns. */
export function overlaps(one: string, other: string): boolean {
  const [a, b] = [one.split('.'), other.split('.')];
  for (let at = 0; at < Math.min(a.length, b.length); at++) {
    if (a[at] === '>' || b[at] === '>') return true;
    if (a[at] !== b[at] && a[at] !== '*' && b[at] !== '*') return false;
  }
  return a.length === b.length;
}
