// The two ways in which an input reaches a node. These are classes and not object literals, since V8 learns from a burst
// of load to put such literals straight into the old generation, where each keeps its whole run from being collected.
import type { Cancel } from '../../base/clock';
import type { Input } from '../../engine/inputs';
import type { OwnerAnswer } from '../../storage/channels';
import type { InboxMessage } from '../../storage/inboxes';
import type { PendingInput } from '../driver/pending-input';
import type { WindowExemptions } from './window-exemptions';
import type { WindowSlot } from './window-slot';

/** A message this old may have been applied already: its sender can do that itself after a second. */
const OLD_MESSAGE_MS = 900;

export class InboxInput implements PendingInput {
  readonly input: Input;
  readonly replyTo: string | undefined;
  readonly revision: number;
  readonly isOld: boolean;
  readonly repeats: number;

  constructor(
    { input, replyTo, forwarded }: InboxMessage,
    private readonly slot: WindowSlot,
    nowMs: number,
    /** Unset if it is too large to become a reminder, which can stay in memory for hours. */
    private readonly reminders: WindowExemptions | undefined,
    /** What must be done in place of acknowledging its message at once. */
    private readonly onAck?: () => void,
  ) {
    const { revision, deliveryCount, storedAtMs } = slot.delivery;
    this.input = input;
    this.replyTo = replyTo;
    this.revision = revision;
    this.isOld = deliveryCount > 1 || forwarded !== undefined || nowMs - storedAtMs > OLD_MESSAGE_MS;
    this.repeats = deliveryCount - 1 + (Number.isInteger(forwarded) ? forwarded! : 0);
  }

  canRemind(): boolean {
    return this.reminders !== undefined && this.slot.isExclusive;
  }

  onKept(): void {
    this.slot.exempt(this.reminders!);
  }

  ack(): void {
    if (this.onAck) this.onAck();
    else this.slot.ack();
  }

  nak(delayMs = 0): void {
    this.slot.nak(delayMs);
  }
}

/** An input whose sender has come to the owner directly, and waits for the answer. */
export class DirectInput implements PendingInput {
  constructor(
    readonly input: Input,
    /** The sender keeps a reminder until it has the answer. */
    private readonly isAnchored: boolean,
    private readonly releaseBytes: Cancel,
    private readonly answer: (answer: OwnerAnswer) => void,
  ) {}

  canRemind(): boolean {
    return this.isAnchored;
  }

  ack(): void {
    this.end(true);
  }

  nak(): void {
    this.end(false);
  }

  private end(taken: boolean): void {
    this.releaseBytes();
    this.answer({ taken });
  }
}
