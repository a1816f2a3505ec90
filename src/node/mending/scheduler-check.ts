import { MAX_NAME_BYTES } from '../../base/limits';
import { CANARY_KEY, FIRED_CANARY_KEY, queueToken } from '../../storage/names';
import { decodeIfSound, encode } from '../../storage/records';
import { MESH_BUCKET } from '../../storage/settings';
import { isStoreError } from '../../storage/store';
import type { MendingContext } from './context';

/** Larger than any alarm, so that a store which has no room for an alarm refuses the canary too. */
const CANARY_BYTES = MAX_NAME_BYTES + 500;
const CANARIES_PER_PURGE = 6;
const CHECK_MS = 10_000;
const RECHECK_MS = 5_000;
/** One miss may come from an election, or from a burst of alarms. */
const MISSES_BEFORE_STOPPED = 2;
/** The record lapses if no node is left to renew it. */
const RECORD_TTL_MS = 60_000;

/** Stored under `scheduler.<queue token>` in the mesh bucket while the scheduler is stopped, for any client to read. */
interface StoppedScheduler {
  taskQueue: string;
  stoppedSinceMs: number;
}

/**
 * Finds out whether the scheduler of a task queue's inbox works, with a canary: an alarm for a time long past, which
 * must be gone by the next check. The time at which the canary is stored also tells the server's clock.
 */
export class SchedulerCheck {
  /** Rises with each sign that the server may have skipped an alarm: a canary that was missed, or found no room. */
  troubles = 0;
  private stoppedSinceMs: number | undefined;
  private hasReadRecord = false;
  private isCanarySet = false;
  private canaries = 0;
  private misses = 0;
  private serverLeadMs = -Infinity;

  constructor(private readonly context: MendingContext) {}

  get isStopped(): boolean {
    return this.stoppedSinceMs !== undefined;
  }

  /** A time that the server's clock has reached. `-Infinity` until a canary has been stored. */
  get serverNowMs(): number {
    return this.context.mesh.clock.elapsed() + this.serverLeadMs;
  }

  /** Resolves to the time until the next check. */
  async check(): Promise<number> {
    const { mesh, taskQueue } = this.context;
    const inbox = mesh.inboxes.queue(taskQueue);
    if (!this.hasReadRecord) await this.readRecord();
    if (this.isCanarySet) {
      const hasFired = !(await inbox.read(CANARY_KEY));
      this.isCanarySet = false;
      await (hasFired ? this.noteRunning() : this.noteMiss());
    }
    if (this.canaries++ % CANARIES_PER_PURGE === 0) await inbox.purge(FIRED_CANARY_KEY);
    try {
      await inbox.schedule(CANARY_KEY, 0, FIRED_CANARY_KEY, encode({ padding: new Uint8Array(CANARY_BYTES) }));
    } catch (error) {
      if (isStoreError(error, 'full')) this.troubles++;
      throw error;
    }
    this.isCanarySet = true;
    this.serverLeadMs = (await inbox.survey()).lastStoredAtMs - mesh.clock.elapsed();
    return this.misses > 0 && !this.isStopped ? RECHECK_MS : CHECK_MS;
  }

  private get key(): string {
    return `scheduler.${queueToken(this.context.taskQueue)}`;
  }

  /** Takes over what the node that made this check before has found. */
  private async readRecord(): Promise<void> {
    const entry = await this.context.mesh.store.bucket(MESH_BUCKET).read(this.key);
    const record = entry && decodeIfSound<StoppedScheduler>(entry.value, `The record ${entry.key}`);
    this.stoppedSinceMs = record?.stoppedSinceMs;
    this.hasReadRecord = true;
  }

  private async noteRunning(): Promise<void> {
    const { mesh, taskQueue, logger } = this.context;
    this.misses = 0;
    if (!this.isStopped) return;
    await mesh.store.bucket(MESH_BUCKET).purge(this.key);
    this.stoppedSinceMs = undefined;
    logger.info('The scheduler of NATS works again.', { taskQueue });
  }

  private async noteMiss(): Promise<void> {
    const { mesh, taskQueue, logger, observer } = this.context;
    this.troubles++;
    if (++this.misses < MISSES_BEFORE_STOPPED && !this.isStopped) return;
    if (!this.isStopped) {
      const remedy = "Restart the NATS server that leads the task queue's inbox stream.";
      logger.warn(`The scheduler of NATS has stopped, so this node fires the timers. ${remedy}`, { taskQueue });
    }
    observer?.schedulerMissed();
    const record: StoppedScheduler = { taskQueue, stoppedSinceMs: (this.stoppedSinceMs ??= mesh.clock.now()) };
    await mesh.store.bucket(MESH_BUCKET).write(this.key, encode(record), { ttlMs: RECORD_TTL_MS });
  }
}
