import { withRetries } from '../../storage/retries';
import type { ActorContext } from './context';
import type { PendingInput } from './pending-input';

/**
 * An inbox message that an actor leaves unacknowledged while it has work that lives only in its memory, such as a local
 * activity. If the node dies, the message is delivered again, and the next owner finds that work in the journal.
 *
 * An ack removes the message whichever actor sends it, so a message can serve only if no other actor has had it. An
 * actor that gets it later must commit before it acknowledges. That makes this actor's next commit fail, and so makes
 * it `distrust` the message.
 *
 * In a slow cluster a lease can also lapse before the message arrives, which no node can tell. So a reminder is only
 * ever exchanged for a newer message. The newest is then acknowledged by nobody, whoever else has a copy of it.
 */
export class Reminder {
  private held: PendingInput | undefined;
  private isTrusted = false;
  /** The token of a message that this actor has posted to itself and not yet received. */
  private awaited: string | undefined;

  constructor(
    private readonly context: Pick<ActorContext, 'mesh' | 'taskQueue' | 'storeRetry'>,
    private readonly workflowId: string,
  ) {}

  get isHeld(): boolean {
    return this.held !== undefined;
  }

  /** Whether there is a reminder that can be relied on, or one is on its way. */
  get isSure(): boolean {
    return this.isTrusted || this.awaited !== undefined;
  }

  /** Takes the message that `keep` posted, and then returns true. That message brings nothing new, so it needs no turn. */
  claim(pending: PendingInput): boolean {
    const { input } = pending;
    if (this.awaited === undefined || input.kind !== 'nudge' || input.anchorFor !== this.awaited) return false;
    this.awaited = undefined;
    if (!pending.canRemind()) return false;
    this.replace(pending);
    return true;
  }

  distrust(): void {
    this.isTrusted = false;
    this.awaited = undefined;
  }

  /**
   * Makes sure of a reminder: one of a committed turn's inputs, or else a message that it posts. Acknowledges the rest.
   * Returns a promise only if it must post.
   */
  keep(inputs: PendingInput[]): Promise<void> | undefined {
    const last = inputs.findLast(canRemind);
    const kept = last && isNewest(last, inputs) && (!this.held || isNewest(last, [this.held])) ? last : undefined;
    const reliesOnHeld = this.held && isNewest(this.held, inputs);
    if (!reliesOnHeld && inputs.some(isFromInbox)) this.distrust();
    if (kept) this.replace(kept);
    else if (!this.isSure) return this.post(inputs);
    for (const pending of inputs) if (pending !== kept) pending.ack();
    return undefined;
  }

  ack(): void {
    this.take()?.ack();
  }

  nak(delayMs?: number): void {
    this.take()?.nak(delayMs);
  }

  private async post(inputs: PendingInput[]): Promise<void> {
    const { mesh, taskQueue, storeRetry } = this.context;
    this.awaited = mesh.random.token();
    const input = { kind: 'nudge', workflowId: this.workflowId, anchorFor: this.awaited } as const;
    await withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input }));
    if (!this.isTrusted) this.ack();
    for (const pending of inputs) pending.ack();
  }

  private replace(pending: PendingInput): void {
    this.ack();
    this.held = pending;
    this.isTrusted = true;
    this.awaited = undefined;
    pending.onKept?.();
  }

  private take(): PendingInput | undefined {
    const { held } = this;
    this.held = undefined;
    this.isTrusted = false;
    return held;
  }
}

/**
 * Two deliveries of one message are as new as each other, since an ack of either removes it. An input that a delegating
 * owner sent has no revision, and counts as older than any inbox message, which may be that owner's reminder.
 */
function isNewest(pending: PendingInput, others: PendingInput[]): boolean {
  const { revision = 0 } = pending;
  for (const other of others) if (other !== pending && isFromInbox(other) && other.revision! >= revision) return false;
  return true;
}

function canRemind(pending: PendingInput): boolean {
  return pending.canRemind();
}

function isFromInbox({ revision }: PendingInput): boolean {
  return revision !== undefined;
}
