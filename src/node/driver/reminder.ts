import { withRetries } from '../../storage/retries';
import type { ActorContext } from './context';
import type { Parcel } from './pending-input';

/**
 * Invariant: while an actor has work that lives only in its memory, one of its run's inbox letters stays
 * unacknowledged. If the node dies, that letter comes again, and its next owner finds the work in the journal.
 *
 * Acks are not fenced, so a letter counts only if no other actor can have had it. Whoever gets it later must commit
 * before acknowledging it, which makes this actor's next commit fail, and so makes it `distrust` the letter.
 *
 * A slow cluster can let a lease lapse before the letter even arrives, which no node can tell. So a letter is also
 * given up only for a newer one: then the newest is acknowledged by nobody, whoever else has a copy of it.
 */
export class Anchor {
  private held: Parcel | undefined;
  private isTrusted = false;
  /** Marks a letter that this actor has posted to itself and not yet received. */
  private awaited: string | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly workflowId: string,
  ) {}

  get isHeld(): boolean {
    return this.held !== undefined;
  }

  /** Takes the letter that `secure` posted. It brings nothing new, so it needs no turn. */
  claim(parcel: Parcel): boolean {
    const { input } = parcel;
    if (this.awaited === undefined || input.kind !== 'nudge' || input.anchorFor !== this.awaited) return false;
    this.awaited = undefined;
    if (!parcel.canAnchor()) return false;
    this.replace(parcel);
    return true;
  }

  distrust(): void {
    this.isTrusted = false;
    this.awaited = undefined;
  }

  /** Keeps one of a committed turn's parcels, if need be after posting a letter, and releases the others. */
  async secure(parcels: Parcel[]): Promise<void> {
    const last = parcels.findLast((parcel) => parcel.canAnchor());
    const kept = last && isNewest(last, parcels) && (!this.held || isNewest(last, [this.held])) ? last : undefined;
    const reliesOnHeld = this.held && isNewest(this.held, parcels);
    if (!reliesOnHeld && parcels.some(({ revision }) => revision !== undefined)) this.distrust();
    if (kept) this.replace(kept);
    else if (!this.isTrusted && this.awaited === undefined) {
      const { mesh, taskQueue, storeRetry } = this.context;
      const input = {
        kind: 'nudge',
        workflowId: this.workflowId,
        anchorFor: (this.awaited = mesh.random.token()),
      } as const;
      await withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input }));
      if (!this.isTrusted) this.release();
    }
    for (const parcel of parcels) if (parcel !== kept) parcel.release();
  }

  release(): void {
    this.take()?.release();
  }

  handBack(delayMs?: number): void {
    this.take()?.handBack(delayMs);
  }

  private replace(parcel: Parcel): void {
    this.release();
    this.held = parcel;
    this.isTrusted = true;
    this.awaited = undefined;
  }

  private take(): Parcel | undefined {
    const { held } = this;
    this.held = undefined;
    this.isTrusted = false;
    return held;
  }
}

/**
 * Two copies of one letter are as new as each other, and releasing either acknowledges both. A parcel that another
 * node anchors is newer than no letter, since any of them may be that node's anchor.
 */
function isNewest(parcel: Parcel, others: Parcel[]): boolean {
  const { revision = 0 } = parcel;
  return others.every((other) => other === parcel || other.revision === undefined || other.revision < revision);
}
