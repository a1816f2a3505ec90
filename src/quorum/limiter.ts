import type { Cancel } from '../base/clock';
import type { Logger } from '../base/logger';
import { messageOf } from '../base/show';
import type { Mesh } from '../storage/mesh';
import { CorruptRecordError, decode, encode } from '../storage/records';
import { MESH_BUCKET } from '../storage/settings';
import { isStoreError } from '../storage/store';

const TROUBLE_WAIT_MS = 250;
const COMPLAIN_AT_FAILURE = 8;

export interface LimiterHost {
  readonly mesh: Mesh;
  readonly logger: Logger;
  readonly nodeId: string;
}

export interface Waiter {
  readonly job: object;
  /** If not, it is turned away by the first look that finds no room. */
  readonly isPatient: boolean;
  answer(mayPass: boolean): void;
}

/** The record by which nodes share a limit. It expires when nobody uses it. */
export class Ledger<T extends object> {
  private revision = 0;

  constructor(
    private readonly mesh: Mesh,
    readonly key: string,
  ) {}

  async read(): Promise<Partial<T>> {
    const entry = await this.mesh.store.bucket(MESH_BUCKET).read(this.key);
    this.revision = entry?.revision ?? 0;
    try {
      return entry ? decode<T>(entry.value, this.key) : {};
    } catch (error) {
      if (error instanceof CorruptRecordError) return {};
      throw error;
    }
  }

  /** Throws a conflict if the record has changed since it was read. */
  async write(value: T, ttlMs: number): Promise<void> {
    await this.mesh.store.bucket(MESH_BUCKET).write(this.key, encode(value), { revision: this.revision, ttlMs });
  }
}

/** A line of jobs that wait under one limit. One look at the limit is under way at a time, and serves them all. */
export abstract class Limiter {
  protected waiters: Waiter[] = [];
  private isLooking = false;
  private mustLookAgain = false;
  private isClosed = false;
  private failures = 0;
  private stopTimer: Cancel | undefined;

  constructor(protected readonly host: LimiterHost) {}

  get waiting(): number {
    return this.waiters.length;
  }

  /** Resolves to whether the job may pass. */
  enter(job: object, isPatient: boolean): Promise<boolean> {
    if (this.isClosed) return Promise.resolve(false);
    return new Promise((answer) => {
      this.waiters.push({ job, isPatient, answer });
      if (this.waiters.length === 1 || !isPatient) this.wake();
    });
  }

  /** The job has ended, or will not run after all. */
  leave(_job: object): void {}

  turnAway(): void {
    for (const waiter of this.waiters.splice(0)) waiter.answer(false);
  }

  close(): void {
    this.isClosed = true;
    this.stopTimer?.();
    this.turnAway();
  }

  /** Lets pass whom the limit allows. Resolves to the ms after which to look again, if need be. */
  protected abstract look(): Promise<number | undefined>;

  protected wake(): void {
    this.mustLookAgain = true;
    if (!this.isLooking) void this.keepLooking();
  }

  private async keepLooking(): Promise<void> {
    const { mesh, logger } = this.host;
    this.isLooking = true;
    this.stopTimer?.();
    let waitMs: number | undefined;
    while (this.mustLookAgain) {
      this.mustLookAgain = false;
      const hurried = this.waiters.filter(({ isPatient }) => !isPatient);
      try {
        waitMs = await this.look();
        this.failures = 0;
      } catch (error) {
        if (isStoreError(error, 'conflict')) {
          waitMs = 10 * mesh.random.fraction();
          continue;
        }
        waitMs = TROUBLE_WAIT_MS;
        if (++this.failures === COMPLAIN_AT_FAILURE) logger.warn(`Throttled activities must wait: ${messageOf(error)}`);
      }
      for (const waiter of hurried) {
        const index = this.waiters.indexOf(waiter);
        if (index >= 0) this.waiters.splice(index, 1)[0].answer(false);
      }
    }
    this.isLooking = false;
    if (waitMs !== undefined && !this.isClosed) this.stopTimer = mesh.clock.after(waitMs, () => this.wake());
  }
}
