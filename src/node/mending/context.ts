import type { RepairFeature } from '../../access/repair/search';
import type { Cancel } from '../../base/clock';
import type { Logger } from '../../base/logger';
import { messageOf } from '../../base/show';
import type { Mesh } from '../../storage/mesh';
import { PacedStore } from '../../storage/paced-store';
import { isStoreError } from '../../storage/store';
import type { NodeObserver } from '../observer';

const RETRY_MS = 5_000;
/** An election makes a look or two fail, which is not worth a warning. */
const UNANSWERED_BEFORE_WARNING = 3;

export interface MendingContext {
  readonly mesh: Mesh;
  readonly taskQueue: string;
  readonly features: readonly RepairFeature[];
  readonly logger: Logger;
  readonly observer?: NodeObserver;
}

/** Background work that begins and ends together, such as all that a node does while it owns partition 0. */
export class Duties {
  private readonly stops: Cancel[] = [];
  private isStopped = false;

  constructor(private readonly context: MendingContext) {}

  /** The node's context, with a mesh whose reads are held to a rate, and fail once these duties are stopped. */
  paced(readsPerSecond: number): MendingContext {
    const { mesh } = this.context;
    const store = new PacedStore(mesh.store, mesh.clock, readsPerSecond);
    this.stops.push(() => store.close());
    return { ...this.context, mesh: mesh.through(store) };
  }

  /**
   * Calls `look` after `firstMs`, and then again after as long as it resolves to, unless that is `Infinity`. A spell of
   * failures is logged once, with `what` as the thing that the node cannot do.
   */
  repeat(what: string, firstMs: number, look: () => Promise<number>): void {
    const { mesh, logger, taskQueue } = this.context;
    let [failures, hasWarned] = [0, false];
    const run = async (): Promise<void> => {
      let waitMs = RETRY_MS;
      try {
        waitMs = await look();
        [failures, hasWarned] = [0, false];
      } catch (error) {
        if (this.isStopped) return;
        const isDue: boolean = ++failures >= UNANSWERED_BEFORE_WARNING || !isStoreError(error, 'unavailable');
        logger[isDue && !hasWarned ? 'warn' : 'debug'](`The node cannot ${what}: ${messageOf(error)}`, { taskQueue });
        hasWarned ||= isDue;
      }
      if (!this.isStopped && waitMs < Infinity) stopTimer = mesh.clock.after(waitMs, () => void run());
    };
    let stopTimer = mesh.clock.after(firstMs, () => void run());
    this.stops.push(() => stopTimer());
  }

  onStop(stop: Cancel): void {
    this.stops.push(stop);
  }

  stop(): void {
    this.isStopped = true;
    for (const stop of this.stops.splice(0)) stop();
  }
}
