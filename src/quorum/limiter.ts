import type { Cancel } from '../base/clock';
import type { Logger } from '../base/logger';
import { messageOf } from '../base/show';
import type { Mesh } from '../storage/mesh';
import { queueToken } from '../storage/names';
import { decodeIfSound, encode } from '../storage/records';
import { MESH_BUCKET } from '../storage/settings';
import { isStoreError, type RetriedCall } from '../storage/store';

const FAILURE_WAIT_MS = 250;
const WARN_AT_FAILURE = 8;

/** Stands for the task queue in the keys of limits that span all queues. No queue's token looks like it. */
export const ALL_QUEUES = '=all';

/** The token after `limit.` in a shared record's key, by which a login can be confined to its queue's limits. */
export function limitScope(taskQueue: string | undefined): string {
  return taskQueue === undefined ? ALL_QUEUES : queueToken(taskQueue);
}

export interface LimiterHost {
  readonly mesh: Mesh;
  readonly logger: Logger;
  readonly nodeId: string;
}

export interface Waiter {
  readonly job: object;
  /** If false, the job is refused as soon as one check of the limit finds no room for it. */
  canWait: boolean;
  answer(mayPass: boolean): void;
}

/** The KV record through which nodes share one limit, updated by compare-and-set. It expires when no node uses it. */
export class SharedRecord<T extends object> {
  private revision = 0;

  constructor(
    private readonly mesh: Mesh,
    readonly key: string,
  ) {}

  async read(): Promise<Partial<T>> {
    const entry = await this.mesh.store.bucket(MESH_BUCKET).read(this.key);
    this.revision = entry?.revision ?? 0;
    return (entry && decodeIfSound<T>(entry.value, this.key)) ?? {};
  }

  /** Throws a conflict if the record has changed since it was read. */
  async write(value: T, ttlMs: number): Promise<void> {
    await this.mesh.store.bucket(MESH_BUCKET).write(this.key, encode(value), { revision: this.revision, ttlMs });
  }
}

/**
 * A queue of activity jobs that wait under one limit. Only one check of the limit runs at a time, and that check serves
 * all the waiting jobs.
 */
export abstract class Limiter {
  /** Called when no job waits or holds anything, and nothing is left to write. */
  onIdle: (() => void) | undefined;
  protected waiters: Waiter[] = [];
  private isChecking = false;
  private mustCheckAgain = false;
  private isClosed = false;
  private failures = 0;
  private retried: RetriedCall | undefined;
  private stopTimer: Cancel | undefined;

  constructor(protected readonly host: LimiterHost) {}

  get waiting(): number {
    return this.waiters.length;
  }

  /** Queues a job, and resolves to whether it may run. */
  enter(job: object, canWait: boolean): Promise<boolean> {
    if (this.isClosed) return Promise.resolve(false);
    return new Promise((answer) => {
      this.waiters.push({ job, canWait, answer });
      if (this.waiters.length === 1 || !canWait) this.wake();
    });
  }

  /** Like `enter`, but from `waitMs` on, the job is refused by the first check that finds no room for it. */
  enterWithin(job: object, waitMs: number): Promise<boolean> {
    const stopTimer = this.host.mesh.clock.after(waitMs, () => {
      for (const waiter of this.waiters) if (waiter.job === job) waiter.canWait = false;
      this.wake();
    });
    return this.enter(job, true).finally(stopTimer);
  }

  /** Releases what a job holds, once it has ended or will not run after all. */
  leave(_job: object): void {}

  /** Refuses every job that is waiting. */
  refuseWaiting(): void {
    for (const waiter of this.waiters.splice(0)) waiter.answer(false);
  }

  close(): void {
    this.isClosed = true;
    this.stopTimer?.();
    this.refuseWaiting();
  }

  /** Admits as many waiting jobs as the limit allows. Resolves to the ms until the next check, if one is needed. */
  protected abstract checkLimit(): Promise<number | undefined>;

  protected wake(): void {
    this.mustCheckAgain = true;
    if (!this.isChecking) void this.keepChecking();
  }

  private async keepChecking(): Promise<void> {
    const { mesh, logger } = this.host;
    this.isChecking = true;
    this.stopTimer?.();
    let waitMs: number | undefined;
    while (this.mustCheckAgain) {
      this.mustCheckAgain = false;
      const unableToWait = this.waiters.filter(({ canWait }) => !canWait);
      try {
        waitMs = await this.checkLimit();
        this.failures = 0;
        if (this.retried) this.retried.isOver = true;
        this.retried = undefined;
      } catch (error) {
        if (isStoreError(error, 'conflict')) {
          waitMs = 10 * mesh.random.fraction();
          continue;
        }
        waitMs = FAILURE_WAIT_MS;
        mesh.failures.reportRetried(error, (this.retried ??= { isOver: false }));
        if (++this.failures === WARN_AT_FAILURE) logger.warn(`Throttled activities must wait: ${messageOf(error)}`);
      }
      for (const waiter of unableToWait) {
        const index = this.waiters.indexOf(waiter);
        if (index >= 0) this.waiters.splice(index, 1)[0].answer(false);
      }
    }
    this.isChecking = false;
    if (waitMs !== undefined && !this.isClosed) this.stopTimer = mesh.clock.after(waitMs, () => this.wake());
    else if (this.waiters.length === 0) this.onIdle?.();
  }
}
