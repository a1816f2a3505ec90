import type { StepInput } from '../../engine/turn';

/** An input that an actor has been given and has not acknowledged yet. */
export interface PendingInput extends StepInput {
  /** Its sequence number in the inbox, if it came from there. */
  readonly revision?: number;
  /** It has waited long enough that its sender may have applied it. */
  readonly isOld?: boolean;
  /** It is the result of the actor's own background work, and is acknowledged as soon as it is committed. */
  readonly isLocal?: boolean;
  /** Background work has failed. The actor must load its run afresh, which starts that work again. */
  readonly mustReload?: boolean;
  /** Whether it is stored and no other actor can have had it, so that it will come again unless this one acknowledges it. */
  canRemind(): boolean;
  /** It is kept as the run's reminder, perhaps for long, and must no longer hold up other inputs. */
  onKept?(): void;
  ack(): void;
  /** Gives it up, for another owner or a later try. */
  nak(delayMs?: number): void;
}
