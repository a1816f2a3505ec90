import { undoRemoval } from '../../access/queue-removal/remove';
import { ABANDONED_REMOVAL_MS } from '../../storage/removals';
import type { MendingContext } from './context';

/** Puts a task queue back if the process that was removing it has died, since work may have arrived meanwhile. */
export class RemovalWatch {
  /** When each removal under way was first seen, by the revision of its record. */
  private seenAt = new Map<number, number>();

  constructor(private readonly context: MendingContext) {}

  async look(): Promise<void> {
    const { mesh, logger } = this.context;
    const seenAt = new Map<number, number>();
    for await (const { taskQueue, revision } of mesh.removals.underWay()) {
      seenAt.set(revision, this.seenAt.get(revision) ?? mesh.clock.elapsed());
      if (mesh.clock.elapsed() - seenAt.get(revision)! < ABANDONED_REMOVAL_MS) continue;
      await undoRemoval(mesh, taskQueue, true);
      logger.warn('The removal of a task queue was cut short, so it is kept and all runs are checked.', { taskQueue });
    }
    this.seenAt = seenAt;
  }
}
