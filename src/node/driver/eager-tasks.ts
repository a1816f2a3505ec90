import { DEFAULT_LANE } from '../../engine/lanes';
import type { OpenWork } from '../../engine/open-work';
import { queueOf, type Task } from '../../engine/task';
import { withRetries } from '../../storage/retries';
import type { ActorContext } from './context';

/**
 * The tasks of one actor that a slot of its own node has taken. They exist only in memory, so the actor keeps a
 * reminder while any is running, and does not count them as sent. A task that is not done after its first attempt is
 * sent to the queue.
 */
export class EagerTasks {
  /** `firstEvent` is where the turn that scheduled the task begins in the journal. */
  private out: { task: Task; firstEvent: number }[] = [];

  constructor(
    private readonly context: ActorContext,
    private readonly onEnd: () => void,
  ) {}

  get areOut(): boolean {
    return this.out.length > 0;
  }

  /** Offers the task to a slot of this node. Returns false if the task must be sent to the queue after all. */
  offer(task: Task, firstEvent: number): boolean {
    const { mesh, slots, storeRetry } = this.context;
    const end = (): void => {
      this.out = this.out.filter((other) => other.task !== task);
      this.onEnd();
    };
    const isTaken = slots.get(queueOf(task))?.take(task, (isDone) => {
      if (isDone) return end();
      const copy: Task = { ...task, resent: true, mayHaveBegun: true };
      // Only a stopping node gives up on this send. The task then stays listed, so that the reminder goes to the next
      // owner.
      withRetries(storeRetry, () => mesh.tasks.send(copy, DEFAULT_LANE, 'ifAbsent')).then(end, () => {});
    });
    if (isTaken) this.out.push({ task, firstEvent });
    return isTaken === true;
  }

  /** How many of the run's events count as sent: those before the oldest eager task that is still open. */
  limitSent(runId: string, work: OpenWork | undefined, eventCount: number): number {
    const oldest = this.out.find(({ task }) => task.runId === runId && work?.activities.has(task.seq));
    return oldest?.firstEvent ?? eventCount;
  }
}
