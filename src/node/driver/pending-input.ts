import type { Input } from '../../engine/inputs';

/** An input in an actor's hands, with the way to tell its sender that it may be forgotten. */
export interface Parcel {
  readonly input: Input;
  /** Its place in the inbox, if it came from there. */
  readonly revision?: number;
  /** Who waits for the receipt. */
  readonly replyTo?: string;
  /** It has waited long enough that its sender may have applied it. */
  readonly isOld?: boolean;
  /** How often it has been given out before, perhaps to nodes that died of it. */
  readonly repeats?: number;
  /** It comes from the actor's own errand, and is released as soon as it is committed. */
  readonly isErrand?: boolean;
  /** The actor must read its run afresh, and so take up again an errand that failed. */
  readonly mustReload?: boolean;
  /** Whether it is stored, and nobody else can have had it: so it will come again unless this actor releases it. */
  canAnchor(): boolean;
  /** Everything that follows from the input is stored or sent, or else anchored. */
  release(): void;
  /** Gives it up, for another owner or a later try. */
  handBack(delayMs?: number): void;
}
