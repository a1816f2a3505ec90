import type { Cancel } from '../base/clock';
import type { Logger } from '../base/logger';
import type { Mesh } from '../storage/mesh';
import { isStoreError } from '../storage/store';

const PROBE_MS = 10_000;
const PROBE_WHILE_FULL_MS = 2_000;

/**
 * A server that has no room for an alarm when it falls due does not try again until it restarts or loses the lead.
 * So once a store that was full has room, the overdue alarms are set anew. A node with nothing else to write would
 * never learn that the store was full, so it probes.
 */
export class AlarmRescue {
  private wasFull = false;
  private isStopped = false;
  /** Unset while a probe or a rescue is under way. */
  private stopTimer: Cancel | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly logger: Logger,
  ) {
    this.plan();
  }

  /** Call this with the error of any failed store call. */
  observe(error: unknown): void {
    if (this.wasFull || !isStoreError(error, 'full')) return;
    this.wasFull = true;
    if (this.stopTimer) this.plan();
  }

  stop(): void {
    this.isStopped = true;
    this.stopTimer?.();
  }

  private plan(): void {
    if (this.isStopped) return;
    this.stopTimer?.();
    this.stopTimer = this.mesh.clock.after(this.wasFull ? PROBE_WHILE_FULL_MS : PROBE_MS, () => void this.probe());
  }

  private async probe(): Promise<void> {
    this.stopTimer = undefined;
    try {
      await this.mesh.probeRoom();
      if (this.wasFull) await this.rescue();
    } catch (error) {
      if (!this.wasFull && isStoreError(error, 'full')) this.logger.warn(`The store is full: ${error.message}`);
      this.observe(error);
    }
    this.plan();
  }

  private async rescue(): Promise<void> {
    const { mesh } = this;
    this.wasFull = false;
    try {
      for await (const taskQueue of mesh.taskQueues()) await mesh.inboxes.renewOverdueAlarms(taskQueue);
    } catch (error) {
      this.wasFull = true;
      throw error;
    }
  }
}
