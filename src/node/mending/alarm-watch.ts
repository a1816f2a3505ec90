import { inParallel } from '../../base/parallel';
import type { StoredAlarm } from '../../storage/inboxes';
import type { MendingContext } from './context';
import { DueList } from './due-list';

/** How far one look reads on, unless it is to catch up. */
const REVISIONS_PER_LOOK = 200;
const CHECKS_AT_ONCE = 16;
/** Alarms that are fired less than this apart belong to one spell, which is logged once. */
const SPELL_MS = 600_000;

/**
 * Fires the alarms of one inbox that the server has left overdue. Its scheduler can stop for good, and it never retries
 * an alarm for which it had no room.
 *
 * Each alarm is read once, and only its revision and time are kept. Once that time is past, the alarm should be gone
 * from the stream. So an alarm costs nothing while it waits.
 */
export class AlarmWatch {
  private list = new DueList();
  private cursor = 0;
  /** Lets the next look go on with a catch-up that has failed. */
  private owesUpTo = 0;
  private epoch: string | undefined;
  private firedAtMs = -Infinity;

  constructor(
    private readonly context: MendingContext,
    private readonly taskQueue: string,
    private readonly onRead?: (alarm: StoredAlarm) => void,
  ) {}

  /**
   * Reads some of the alarms that are new or, to `catchUp`, all. Fires those that it knows of and that were due by
   * `dueByMs` on the server's clock.
   */
  async look(dueByMs: number, catchUp: boolean): Promise<void> {
    const { inboxes } = this.context.mesh;
    const { epoch, lastRevision } = await inboxes.queue(this.taskQueue).survey();
    if (epoch !== this.epoch || lastRevision < this.cursor || this.list.completeUntilMs <= dueByMs) {
      [this.list, this.cursor, this.epoch] = [new DueList(), 0, epoch];
      catchUp = true;
    }
    if (catchUp) this.owesUpTo = lastRevision;
    await this.fireDue(dueByMs);
    const first = await inboxes.nextAlarm(this.taskQueue, this.cursor + 1);
    if (!first) return;
    const upTo = Math.max(this.owesUpTo, Math.min(first.revision + REVISIONS_PER_LOOK, lastRevision));
    for await (const page of inboxes.alarms(this.taskQueue, first.revision - 1, upTo)) {
      for (const alarm of page) {
        this.cursor = alarm.revision;
        if (!alarm.message) continue;
        this.list.add(alarm.revision, alarm.message.dueAtMs);
        this.onRead?.(alarm);
      }
      await this.fireDue(dueByMs);
    }
  }

  private async fireDue(dueByMs: number): Promise<void> {
    const due = this.list.dueBy(dueByMs);
    const length = Math.max(CHECKS_AT_ONCE, Math.ceil(due.length / CHECKS_AT_ONCE));
    const slices = Array.from({ length: Math.ceil(due.length / length) }, (_, index) =>
      due.slice(index * length, (index + 1) * length),
    );
    await inParallel(slices, CHECKS_AT_ONCE, (revisions) => this.fireThoseLeft(revisions));
    this.list.removeDueBy(dueByMs);
  }

  /** One read gives the next alarm that is left, and so shows that all those before it are gone. */
  private async fireThoseLeft(revisions: number[]): Promise<void> {
    const { inboxes } = this.context.mesh;
    let next: StoredAlarm | undefined;
    for (const revision of revisions) {
      if (!next || next.revision < revision) next = await inboxes.nextAlarm(this.taskQueue, revision);
      if (!next) return;
      if (next.revision !== revision) continue;
      await inboxes.fire(this.taskQueue, next);
      this.noteFired();
    }
  }

  private noteFired(): void {
    const { mesh, logger, observer } = this.context;
    const { taskQueue } = this;
    observer?.repaired('overdue');
    if (mesh.clock.elapsed() - this.firedAtMs > SPELL_MS)
      logger.warn('NATS has left timers overdue, so this node fires them.', { taskQueue });
    this.firedAtMs = mesh.clock.elapsed();
  }
}
