import type { StepInput } from '../../engine/turn';

/** An input that an actor has been given and has not acknowledged yet. */
export interface PendingInput extends StepInput {
  /** The input's sequence number in the inbox, if it came from there. */
  readonly revision?: number;
  /** The input has waited so long that its sender may have applied it. */
  readonly isOld?: boolean;
  /** The input is the result of the actor's own background work, and is acknowledged as soon as it is committed. */
  readonly isLocal?: boolean;
  /** Background work has failed. The actor must load its run afresh, which starts that work again. */
  readonly mustReload?: boolean;
  /**
   * Whether the input can serve as a reminder: it is stored and no other actor can have had it, so it will come again
   * unless this actor acknowledges it.
   */
  canRemind(): boolean;
  /**
   * Called when the input becomes the run's reminder. It may be held for long, and must no longer hold up other inputs.
   */
  onKept?(): void;
  ack(): void;
  /** Gives the input up, for another owner or a later try. */
  nak(delayMs?: number): void;
}
