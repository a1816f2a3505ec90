import type { Progress } from '../../engine/task';
import type { Mesh } from '../../storage/mesh';
import { workBucket } from '../../storage/names';
import { isDamage } from '../../storage/records';
import { scanSideBySide } from '../../storage/scan';

const PROGRESS_KEYS = 'activity.*.*.progress';
/** As many keys as a bucket lists. The count of one task queue stops there. */
const MAX_COUNTED = 100_000;

/**
 * Counts one task queue's activities that have failed and are still being tried. It reads only the progress records
 * that were written since its last count, and so adds nothing to the work of an activity.
 */
export class RetryingActivities {
  private keys = new Set<string>();
  private epoch = '';
  private cursor = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly taskQueue: string,
  ) {}

  /** Calls must not overlap. */
  async count(): Promise<number> {
    const bucket = this.mesh.store.bucket(workBucket(this.taskQueue));
    const { epoch, lastRevision } = await bucket.survey();
    if (epoch !== this.epoch || lastRevision < this.cursor)
      [this.keys, this.epoch, this.cursor] = [new Set(), epoch, 0];
    // A removed record leaves no marker.
    if (this.keys.size > 0) {
      const present = await bucket.keys(PROGRESS_KEYS);
      this.keys = new Set(present.filter((key) => this.keys.has(key)));
    }
    for await (const page of scanSideBySide(bucket, PROGRESS_KEYS, this.cursor, lastRevision)) {
      for (const { key, value, revision } of page) {
        if (!(await this.isRetrying(value))) this.keys.delete(key);
        else if (this.keys.size < MAX_COUNTED) this.keys.add(key);
        this.cursor = revision;
      }
    }
    this.cursor = lastRevision;
    return this.keys.size;
  }

  private async isRetrying(record: Uint8Array): Promise<boolean> {
    try {
      const { state, attempt, lastFailure } = await this.mesh.blobs.open<Progress>(record, 'A progress record');
      return state !== 'done' && attempt > 1 && lastFailure !== undefined;
    } catch (error) {
      // The record has just been replaced or removed. If it is really damaged, its worker says so.
      if (isDamage(error)) return false;
      throw error;
    }
  }
}
