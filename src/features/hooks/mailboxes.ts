import { createHash } from 'node:crypto';
import type { Clock } from '../../base/clock';
import type { EscalationSpec, HookKind, HookRefusal, HookSpec } from '../../engine/feature-records';
import type { StoredPayload } from '../../model/values';
import { compareAndSet } from '../../storage/compare-and-set';
import { readConfirmed } from '../../storage/confirmed-read';
import { indexValue } from '../../storage/key-index';
import type { Mesh } from '../../storage/mesh';
import { blobOf, type Blobs, checkShape, decode, decodeIfSound, encode } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import type { Bucket, Entry, Store } from '../../storage/store';
import { listedKey, pendingKeysOf } from './escalation-keys';
import type { EscalationStatus } from './escalation-spec';

export const HOOKS_BUCKET = 'hooks';

/** An empty record lingers, so that a writer who saw none cannot miss one that came and went meanwhile. */
const EMPTY_MAILBOX_MS = 60_000;

/** Where to send a hook's messages. `tenure` is the hook id. */
export interface HookAddress {
  workflowId: string;
  taskQueue: string;
  tenure: string;
}

export interface Holder extends HookAddress, Pick<HookSpec, 'value' | 'reply'> {
  kind: HookKind;
  sinceMs: number;
  /** The revision of the holder's head when it claimed the token. This orders the claims of one workflow id. */
  revision: number;
  /** Kept messages from before the claim may not have reached the holder yet, and no new message may overtake them. */
  hasBacklog?: true;
}

/**
 * A token's record. It may be out of date: the header of the holder's run decides whether that still holds the token.
 */
export interface Mailbox {
  token: string;
  holder?: Holder;
  /** The messages with `keepFor` that no holder is known to have read, oldest first. */
  kept: { id: string; untilMs: number }[];
}

/** What has become of a message that may be sent again. */
export type MessageRecord = { sentAtMs: number; writeId: string } & (
  | { state: 'addressed'; to: HookAddress; isTaken?: true }
  | { state: 'kept'; untilMs: number; value: StoredPayload }
  | { state: 'read' }
  | { state: 'refused'; refusal: HookRefusal }
);

export interface EscalationRecord extends EscalationSpec, HookAddress {
  token: string;
  status: EscalationStatus;
  sinceMs: number;
  /** The escalation's metadata. */
  value?: StoredPayload;
  assignee?: string;
  claimedUntilMs?: number;
  /** Someone's answer is on its way to the run, and until this time nobody else may claim the escalation. */
  decidingUntilMs?: number;
  closedAtMs?: number;
}

export interface Versioned<T> {
  record: T;
  /** 0 if there is no record. */
  revision: number;
}

/** A key made from users' text that reveals none of it, since a token may be a secret. */
export function secretKey(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

export function escalationId({ workflowId, tenure }: Omit<HookAddress, 'taskQueue'>): string {
  return secretKey(workflowId, tenure).slice(0, 24);
}

/** The records of the hooks bucket. Keys: `token.<digest>`, `message.<id>` with `blob.<id>`, and `escalation.<id>` with its index key. */
export class Mailboxes {
  constructor(
    private readonly store: Store,
    private readonly blobs: Blobs,
    private readonly clock: Clock,
  ) {}

  get bucket(): Bucket {
    return this.store.bucket(HOOKS_BUCKET);
  }

  /**
   * While there is a holder, expired messages stay listed. The holder may have read them, and the next holder must wait
   * until that is recorded.
   */
  async read(token: string, storeRetry: StoreRetryPolicy): Promise<Versioned<Mailbox>> {
    const entry = await withRetries(storeRetry, () => this.bucket.read(`token.${secretKey(token)}`));
    if (!entry) return { record: { token, kept: [] }, revision: 0 };
    const record = decodeMailbox(entry);
    if (!record.holder) record.kept = unexpired(record, this.clock.now());
    return { record, revision: entry.revision };
  }

  /** Like `read`, for a caller that will refuse a message unless the record `isExpected`. */
  async readConfirmed(
    token: string,
    storeRetry: StoreRetryPolicy,
    isExpected: (mailbox: Mailbox) => boolean,
  ): Promise<Mailbox> {
    return readConfirmed(this.bucket, storeRetry, async () => (await this.read(token, storeRetry)).record, isExpected);
  }

  /**
   * Resolves to false if the record has changed since it was read. This write may have been stored all the same, and
   * then overwritten.
   */
  write({ record, revision }: Versioned<Mailbox>, storeRetry: StoreRetryPolicy): Promise<boolean> {
    const nowMs = this.clock.now();
    const ttlMs = record.holder
      ? undefined
      : Math.max(EMPTY_MAILBOX_MS, ...record.kept.map(({ untilMs }) => untilMs - nowMs));
    return this.swap(`token.${secretKey(record.token)}`, encode(record), { revision, ttlMs }, storeRetry);
  }

  /** Reads a message's entry. `openMessage` decodes it, and fetches its blob if it has one. */
  readMessage(id: string, storeRetry: StoreRetryPolicy): Promise<Entry | undefined> {
    return withRetries(storeRetry, () => this.bucket.read(`message.${id}`));
  }

  openMessage({ key, value }: Entry, storeRetry: StoreRetryPolicy): Promise<MessageRecord> {
    return withRetries(storeRetry, () => this.blobs.open<MessageRecord>(value, `The hook message ${key}`));
  }

  async writeMessage(
    id: string,
    { record, revision }: Versioned<MessageRecord>,
    ttlMs: number,
    storeRetry: StoreRetryPolicy,
  ): Promise<boolean> {
    const place = { bucket: HOOKS_BUCKET, prefix: `blob.${id}` };
    const value = await withRetries(storeRetry, () => this.blobs.fit(encode(record), place, ttlMs));
    return this.swap(`message.${id}`, value, { revision, ttlMs }, storeRetry);
  }

  /** Proves that a message's record is current, by writing it again. */
  confirmMessage({ key, value, revision }: Entry, ttlMs: number, storeRetry: StoreRetryPolicy): Promise<boolean> {
    return this.swap(key, value, { revision, ttlMs }, storeRetry);
  }

  /** Replaces a message by the fact that it was read, which is final. */
  async markRead(id: string, ttlMs: number, storeRetry: StoreRetryPolicy): Promise<void> {
    const entry = await this.readMessage(id, storeRetry);
    const blob = entry && blobOf(entry.value, `The hook message ${entry.key}`);
    const record: MessageRecord = { state: 'read', sentAtMs: 0, writeId: '' };
    await withRetries(storeRetry, () => this.bucket.write(`message.${id}`, encode(record), { ttlMs }));
    if (blob) await withRetries(storeRetry, () => this.bucket.purge(`blob.${id}.>`));
  }

  async readEscalation(id: string, storeRetry: StoreRetryPolicy): Promise<Versioned<EscalationRecord> | undefined> {
    if (!/^[0-9a-f]{24}$/.test(id)) return undefined;
    const entry = await withRetries(storeRetry, () => this.bucket.read(`escalation.${id}`));
    return entry && { record: decodeEscalation(entry), revision: entry.revision };
  }

  /** Replaces `before`, or makes the record if there was none. An escalation that has ended is kept for `retentionMs`. */
  async writeEscalation(
    record: EscalationRecord,
    before: Versioned<EscalationRecord> | undefined,
    retentionMs: number,
    storeRetry: StoreRetryPolicy,
  ): Promise<boolean> {
    const { bucket } = this;
    const id = escalationId(record);
    const ttlMs = record.status === 'pending' ? undefined : retentionMs;
    const key = listedKey(id, record);
    await withRetries(storeRetry, () => bucket.write(key, indexValue(this.clock.now()), { ttlMs }));
    const options = { revision: before?.revision ?? 0, ttlMs };
    const revision = await compareAndSet(bucket, `escalation.${id}`, encode(record), options, storeRetry);
    if (revision !== undefined && record.status === 'pending') {
      const oldKey = before ? listedKey(id, before.record) : key;
      // A later change may bring the old key back, and then at a later revision.
      if (oldKey !== key) await withRetries(storeRetry, () => bucket.purge(oldKey, revision));
    } else if (revision !== undefined || (await this.hasEnded(id, storeRetry))) {
      // An end is final, so this also removes the keys of writers that lost.
      await withRetries(storeRetry, () => bucket.purge(pendingKeysOf(key)));
    }
    return revision !== undefined;
  }

  private async hasEnded(id: string, storeRetry: StoreRetryPolicy): Promise<boolean> {
    const entry = await withRetries(storeRetry, () => this.bucket.read(`escalation.${id}`));
    const status = entry && decodeIfSound<EscalationRecord>(entry.value, `The record ${entry.key}`)?.status;
    return status !== undefined && status !== 'pending';
  }

  private async swap(
    key: string,
    value: Uint8Array,
    options: { revision: number; ttlMs?: number },
    storeRetry: StoreRetryPolicy,
  ): Promise<boolean> {
    return (await compareAndSet(this.bucket, key, value, options, storeRetry)) !== undefined;
  }
}

export function mailboxesOf({ store, blobs, clock }: Mesh): Mailboxes {
  return new Mailboxes(store, blobs, clock);
}

export function unexpired({ kept }: Mailbox, nowMs: number): Mailbox['kept'] {
  return kept.filter(({ untilMs }) => untilMs > nowMs);
}

export function decodeMailbox({ key, value }: Entry): Mailbox {
  const what = `The hook record ${key}`;
  const isWhole = (record: any): boolean => typeof record.token === 'string' && Array.isArray(record.kept);
  return checkShape(decode<Mailbox>(value, what), isWhole, what);
}

export function decodeEscalation({ key, value }: Entry): EscalationRecord {
  const what = `The record ${key}`;
  const isWhole = (record: any): boolean =>
    [record.workflowId, record.tenure, record.role, record.status].every((field) => typeof field === 'string');
  return checkShape(decode<EscalationRecord>(value, what), isWhole, what);
}
