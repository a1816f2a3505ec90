import type { Cancel } from '../base/clock';
import type { RunNotice } from '../engine/effects';
import type { Mesh } from '../storage/mesh';
import { retryStoreFor, type StoreRetryPolicy } from '../storage/retries';
import { currentLimit } from './call-limits';

const FIRST_POLL_MS = 2_000;
const LONGEST_POLL_MS = 16_000;
const MAX_UNREAD = 1_000;

/**
 * Listens for the notices about a workflow id. Notices can be lost, so now and then it tells its caller to read the
 * store instead.
 */
export class Watcher {
  /** Retries for as long as the store is unavailable, since a wait for a run must outlast any outage. */
  readonly storeRetry: StoreRetryPolicy;
  private readonly unread: (RunNotice | 'read')[] = [];
  private readonly stops: Cancel[];
  private readonly limit = currentLimit();
  private wake: (() => void) | undefined;
  private isInterrupted = false;
  private pollMs = FIRST_POLL_MS;

  constructor(
    private readonly mesh: Mesh,
    workflowId: string,
    concerns: (notice: RunNotice) => boolean,
  ) {
    this.storeRetry = retryStoreFor(mesh.clock, Infinity);
    this.stops = [
      mesh.channels.watchers(workflowId).listen((notice) => concerns(notice) && this.push(notice)),
      mesh.store.onReconnect(() => this.push('read')),
    ];
    if (this.limit) this.stops.push(this.limit.onEnd(() => this.push('read')));
  }

  get hasUnread(): boolean {
    return this.unread.length > 0;
  }

  /** The next notice, or `'read'` when it is time to read the store, which is at `readAtMs` at the latest. */
  next(readAtMs?: number): Promise<RunNotice | 'read'> {
    return this.wait(readAtMs, 'read');
  }

  /** Ends the wait that is going on, if there is one. */
  interrupt(): void {
    this.isInterrupted = true;
    this.wake?.();
  }

  nextUnlessInterrupted(readAtMs?: number): Promise<RunNotice | 'read' | undefined> {
    return this.wait(readAtMs, undefined);
  }

  close(): void {
    for (const stop of this.stops) stop();
  }

  private wait<T>(readAtMs: number | undefined, ifInterrupted: T): Promise<RunNotice | 'read' | T> {
    return new Promise((resolve) => {
      this.isInterrupted = false;
      this.limit?.throwIfEnded();
      if (this.unread.length > 0) return resolve(this.unread.shift()!);
      const { clock } = this.mesh;
      const wake = (this.wake = () => {
        this.wake = undefined;
        stopPoll();
        stopDeadline?.();
        if (!this.isInterrupted && this.unread.length === 0) this.pollMs = Math.min(2 * this.pollMs, LONGEST_POLL_MS);
        resolve(this.unread.shift() ?? (this.isInterrupted ? ifInterrupted : 'read'));
      });
      const stopPoll = clock.after(this.pollMs, wake);
      const stopDeadline = readAtMs === undefined ? undefined : clock.at(readAtMs, wake);
    });
  }

  private push(item: RunNotice | 'read'): void {
    if (this.unread.length >= MAX_UNREAD) this.unread.splice(0, Infinity, 'read');
    this.unread.push(item);
    this.wake?.();
  }
}
