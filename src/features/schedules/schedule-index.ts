import { idToken } from '../../storage/names';
import { decode, encode } from '../../storage/records';
import { scanAll } from '../../storage/scan';
import { MESH_BUCKET } from '../../storage/settings';
import type { Bucket, Store } from '../../storage/store';

/** The ids under which there may be a schedule. It only serves listing: the schedule's own run is the truth. */
export class ScheduleIndex {
  private readonly bucket: Bucket;

  constructor(store: Store) {
    this.bucket = store.bucket(MESH_BUCKET);
  }

  /** Resolves to the entry's revision. */
  add(scheduleId: string): Promise<number> {
    return this.bucket.write(keyOf(scheduleId), encode({ scheduleId }));
  }

  async revisionOf(scheduleId: string): Promise<number | undefined> {
    return (await this.bucket.read(keyOf(scheduleId)))?.revision;
  }

  /** Spares an entry that has been written again since `revision`. */
  remove(scheduleId: string, revision: number): Promise<void> {
    return this.bucket.purge(keyOf(scheduleId), revision);
  }

  async list(): Promise<string[]> {
    const ids = new Set<string>();
    for await (const { key, value } of scanAll(this.bucket, 'schedule.*')) {
      ids.add(decode<{ scheduleId: string }>(value, key).scheduleId);
    }
    return [...ids].sort();
  }
}

function keyOf(scheduleId: string): string {
  return `schedule.${idToken(scheduleId)}`;
}
