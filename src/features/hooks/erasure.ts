import type { ErasureScope, FeatureErasure } from '../../access/erasure-scope';
import { inParallel } from '../../base/parallel';
import type { RunEvent } from '../../engine/events';
import { decodeHint } from '../../storage/records';
import { keysOf } from './escalation-keys';
import {
  type EscalationRecord,
  type HookAddress,
  HOOKS_BUCKET,
  type Mailbox,
  type Mailboxes,
  mailboxesOf,
  type MessageRecord,
  secretKey,
} from './mailboxes';
import { memoryMs } from './sending';
import { isHookMessage } from './state';

const RECORDS_AT_ONCE = 16;

/** Erases what the hooks bucket holds of some runs: their escalations and tokens, and the messages to and from them. */
export class HookErasure implements FeatureErasure {
  private readonly mailboxes: Mailboxes;
  private readonly hookIds = new Set<string>();
  /** The tokens that the runs have held, and those that they have only sent to. */
  private readonly held = new Set<string>();
  private readonly sentTo = new Set<string>();
  /** The messages that the runs have been given, or have sent. */
  private readonly messageIds = new Set<string>();

  constructor(private readonly scope: ErasureScope) {
    this.mailboxes = mailboxesOf(scope.mesh);
  }

  read({ workflowId, runId }: { workflowId: string; runId: string }, events: RunEvent[]): void {
    const conflicts = new Set(
      events.flatMap((event) => (event.type === 'hookClaimed' && event.conflict ? [event.token] : [])),
    );
    for (const event of events) {
      if (event.type === 'hookOpened' || event.type === 'hookInherited') {
        this.hookIds.add(`${event.tenure} ${workflowId}`);
        if (!conflicts.has(event.spec.token)) this.held.add(event.spec.token);
      } else if (event.type === 'hookResumed' && event.keepForMs !== undefined) {
        this.sentTo.add(event.token);
        this.messageIds.add(secretKey(event.token, runId, String(event.seq)));
      } else if (isHookMessage(event) && event.hook.kept) this.messageIds.add(event.hook.id);
    }
  }

  async remove(): Promise<void> {
    const { scope } = this;
    const { bucket } = this.mailboxes;
    for await (const { key, value, revision } of scope.scan(HOOKS_BUCKET, bucket, 'escalation.*')) {
      if (!this.isErased(decodeHint<EscalationRecord>(value))) continue;
      // The record goes last, since only it leads a second erasure to the index keys.
      await scope.remove('hookRecords', async () => {
        await bucket.purge(keysOf(key.slice('escalation.'.length)));
        await bucket.purge(key, revision);
      });
    }
    // A token can outlast the journal that names it.
    for await (const { value } of scope.scan(HOOKS_BUCKET, bucket, 'token.*')) {
      const mailbox = decodeHint<Mailbox>(value);
      if (this.isErased(mailbox?.holder)) this.held.add(mailbox!.token);
    }
    await inParallel([...new Set([...this.held, ...this.sentTo])], RECORDS_AT_ONCE, (token) => this.clearToken(token));
    for await (const { key, value } of scope.scan(HOOKS_BUCKET, bucket, 'message.*')) {
      const [id, message] = [key.slice('message.'.length), decodeHint<MessageRecord>(value)];
      const isErased = message?.state === 'addressed' ? this.isErased(message.to) : this.messageIds.has(id);
      if (isErased && message?.state !== 'read') await scope.remove('hookRecords', () => this.clearMessage(id));
    }
    // From here on, what comes to these tokens is meant for someone else.
    this.held.clear();
    this.sentTo.clear();
  }

  /** The messages that wait under a token go too, unless another workflow holds it now. */
  private async clearToken(token: string): Promise<void> {
    const { scope, mailboxes } = this;
    for (let isCounted = false; ; isCounted = true) {
      const { record, revision } = await mailboxes.read(token, scope.storeRetry);
      const holder = this.isErased(record.holder) ? undefined : record.holder;
      const isAllErased = !holder && this.held.has(token);
      const kept = record.kept.filter(({ id }) => !isAllErased && !this.messageIds.has(id));
      if (revision === 0 || (!isAllErased && kept.length === record.kept.length)) return;
      if (!isCounted) scope.counts.hookRecords++;
      if (scope.isDryRun) return;
      // A message is marked as read before it leaves the list, as always.
      for (const listed of record.kept) if (!kept.includes(listed)) await this.clearMessage(listed.id);
      if (!holder && kept.length === 0) {
        return scope.ask(() => mailboxes.bucket.purge(`token.${secretKey(token)}`, revision));
      }
      if (await mailboxes.write({ record: { token, holder, kept }, revision }, scope.storeRetry)) return;
    }
  }

  /** The record stays, with nothing in it, so that a repeat of the message does not reach the token's next holder. */
  private async clearMessage(id: string): Promise<void> {
    const { scope, mailboxes } = this;
    await scope.ask(() => mailboxes.bucket.purge(`blob.${id}.>`));
    await mailboxes.markRead(id, memoryMs(scope.mesh), scope.storeRetry);
  }

  private isErased(address: HookAddress | undefined): boolean {
    if (!address) return false;
    return this.scope.covers(address.workflowId) || this.hookIds.has(`${address.tenure} ${address.workflowId}`);
  }
}
