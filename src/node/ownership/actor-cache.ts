import { ChurnMap } from '../../base/churn-map';
import { Actor } from '../driver/actor';
import type { ActorContext } from '../driver/context';

const IDLE_MS = 30_000;
/** This counts the bytes of journals, which understates the memory that their runs take. */
const MAX_IDLE_BYTES = 48 * 1024 * 1024;

/**
 * The actors of a node. The number of busy actors is bounded by what the node pulls, and that of idle actors by this
 * cache.
 */
export class ActorCache {
  private readonly actors = new ChurnMap<string, Actor>();
  /** Least recently used first. */
  private readonly idle = new ChurnMap<number, { actor: Actor; sinceMs: number; weight: number }>();
  private idleBytes = 0;
  private onRest: (() => void) | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly maxIdle: number,
  ) {}

  get size(): number {
    return this.actors.size;
  }

  isWorkingOn(workflowId: string): boolean {
    return this.actors.get(workflowId)?.isWorking === true;
  }

  get(workflowId: string): Actor {
    let actor = this.actors.get(workflowId);
    if (!actor) this.actors.set(workflowId, (actor = new Actor(this.context, workflowId, this.track)));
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

  private readonly track = (actor: Actor): void => {
    if (this.onRest && actor.isAtRest) {
      this.evict(actor);
      return this.onRest();
    }
    this.markBusy(actor);
    if (!actor.isIdle) return;
    const { weight } = actor;
    if (weight === 0) return this.evict(actor);
    this.idle.set(actor.serial, { actor, sinceMs: this.context.mesh.clock.elapsed(), weight });
    this.idleBytes += weight;
    if (this.idle.size <= this.maxIdle && this.idleBytes <= MAX_IDLE_BYTES) return;
    for (const { actor: oldest } of this.idle.values()) {
      // The latest run stays even if it alone exceeds the byte limit: replaying it for each turn would be far worse.
      if (this.idle.size <= this.maxIdle && (this.idleBytes <= MAX_IDLE_BYTES || oldest === actor)) return;
      this.evict(oldest);
    }
  };

  private markBusy(actor: Actor): void {
    this.idleBytes -= this.idle.take(actor.serial)?.weight ?? 0;
  }

  private evict(actor: Actor): void {
    this.markBusy(actor);
    if (this.actors.get(actor.workflowId) === actor) this.actors.take(actor.workflowId);
    actor.dispose();
  }
}
