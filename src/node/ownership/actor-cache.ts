import { SMALL_BYTES } from '../../base/byte-allowance';
import { ChurnMap } from '../../base/churn-map';
import { Actor } from '../driver/actor';
import type { ActorContext } from '../driver/context';
import { ALLOWANCE_BYTES } from '../memory';
import type { TurnLimit } from './turn-limit';

const IDLE_MS = 30_000;
/** Of journals. Their runs take about twice as much, since the code has its own copy of each payload. */
const MAX_CACHED_BYTES = 3 * ALLOWANCE_BYTES;

/** The actors of a node. Those in a turn are bounded by what the node pulls and reads, and the others by this cache. */
export class ActorCache {
  private readonly actors = new ChurnMap<string, Actor>();
  /** Least recently used first. */
  private readonly idle = new ChurnMap<number, { actor: Actor; sinceMs: number; weight: number }>();
  /** Actors with a large journal that are between turns, but cannot be dropped since they have work in the background. */
  private readonly occupied = new ChurnMap<number, { actor: Actor; weight: number }>();
  /** Of the idle and the occupied. */
  private cachedBytes = 0;
  private onRest: (() => void) | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly maxIdle: number,
    private readonly turnLimit: TurnLimit,
  ) {}

  get size(): number {
    return this.actors.size;
  }

  get workingCount(): number {
    return [...this.actors.values()].filter((actor) => actor.isWorking).length;
  }

  isWorkingOn(workflowId: string): boolean {
    return this.actors.get(workflowId)?.isWorking === true;
  }

  get(workflowId: string): Actor {
    let actor = this.actors.get(workflowId);
    if (!actor) this.actors.set(workflowId, (actor = new Actor(this.context, workflowId, this.onWork)));
    return actor;
  }

  evictStale(): void {
    const before = this.context.mesh.clock.elapsed() - IDLE_MS;
    for (const { actor, sinceMs } of this.idle.values()) {
      if (sinceMs > before) return;
      this.evict(actor);
    }
  }

  evictIdle(matches: (workflowId: string) => boolean): void {
    for (const { actor } of this.idle.values()) if (matches(actor.workflowId)) this.evict(actor);
  }

  /** Lets each actor finish its turn and its local activities, and leaves the rest of its work to the next owner. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.onRest = () => this.actors.size === 0 && resolve();
      for (const actor of this.actors.values()) this.track(actor);
      this.onRest();
    });
  }

  /** Called when an actor begins to work, and when it has ended. */
  private readonly onWork = (actor: Actor): void => {
    if (actor.isWorking) this.turnLimit.noteWorkBegun();
    else this.turnLimit.noteWorkEnded();
    this.track(actor);
  };

  private track(actor: Actor): void {
    if (this.onRest && actor.isAtRest) {
      this.evict(actor);
      return this.onRest();
    }
    this.markBusy(actor);
    if (actor.isWorking) return;
    const { weight, isIdle } = actor;
    if (isIdle && weight === 0) return this.evict(actor);
    if (isIdle) this.idle.set(actor.serial, { actor, sinceMs: this.context.mesh.clock.elapsed(), weight });
    else if (weight > SMALL_BYTES) this.occupied.set(actor.serial, { actor, weight });
    else return;
    this.cachedBytes += weight;
    if (this.idle.size > this.maxIdle || this.cachedBytes > MAX_CACHED_BYTES) this.makeRoom(actor);
  }

  /** The latest run stays even if it alone exceeds the byte limit: replaying it for each turn would be far worse. */
  private makeRoom(latest: Actor): void {
    for (const { actor } of this.idle.values()) {
      if (this.idle.size <= this.maxIdle && (this.cachedBytes <= MAX_CACHED_BYTES || actor === latest)) break;
      this.evict(actor);
    }
    for (const { actor } of this.occupied.values()) {
      if (this.cachedBytes <= MAX_CACHED_BYTES || actor === latest) break;
      this.markBusy(actor);
      actor.shrink();
    }
  }

  private markBusy(actor: Actor): void {
    this.cachedBytes -= (this.idle.take(actor.serial) ?? this.occupied.take(actor.serial))?.weight ?? 0;
  }

  private evict(actor: Actor): void {
    this.markBusy(actor);
    if (this.actors.get(actor.workflowId) === actor) this.actors.take(actor.workflowId);
    actor.dispose();
  }
}
