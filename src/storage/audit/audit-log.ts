import type { Clock } from '../../base/clock';
import { encode } from '../records';
import { MESH_BUCKET } from '../settings';
import { type AppendLog, type Bucket, type LogLimits, type Store, StoreError } from '../store';
import { type AuditRecord, type Ending, endingKey } from './records';

const AUDIT_LOG = 'audit';
const DEFAULT_AUDIT_LIMITS: LogLimits = { maxAgeMs: 365 * 86_400_000, maxBytes: 64 * 2 ** 20 };
export const SPARE_PATTERN = 'audit.*';
export const MAX_SPARE_ENTRIES = 1_000;
/** An operator's action waits no longer than this for the stream, which may have to be created first. */
const STREAM_TIMEOUT_MS = 5_000;
/** After the stream has failed, it is tried second for this long, so that a batch does not wait for it at each run. */
const AVOID_STREAM_MS = 10_000;

/** Where a record was stored. */
export type Place = 'stream' | 'spare';

/**
 * Writes the audit log, which is an append-only stream. An entry that the stream does not take, as when it is missing
 * and this login may not create it, is kept in the mesh bucket as a spare entry.
 */
export class AuditLog {
  private streamFailedAt = -Infinity;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
  ) {}

  get stream(): AppendLog {
    return this.store.appendLog(AUDIT_LOG, DEFAULT_AUDIT_LIMITS);
  }

  get spares(): Bucket {
    return this.store.bucket(MESH_BUCKET);
  }

  /** Safe to repeat. If neither place takes the record, this rejects with the mesh bucket's error. */
  async begin(key: string, record: AuditRecord): Promise<Place> {
    const inStream = (): Promise<Place> =>
      this.append(key, record, record.id).then(
        () => ((this.streamFailedAt = -Infinity), 'stream'),
        (error: unknown) => ((this.streamFailedAt = this.clock.elapsed()), Promise.reject(error)),
      );
    if (this.clock.elapsed() - this.streamFailedAt > AVOID_STREAM_MS)
      return inStream().catch(() => this.addSpare(record));
    return this.addSpare(record).catch((error: unknown) => inStream().catch(() => Promise.reject(error)));
  }

  end(place: Place, record: AuditRecord, ending: Ending): Promise<unknown> {
    if (place === 'spare') return this.writeSpare({ ...record, ending });
    return this.append(endingKey(record.id), { id: record.id, ...ending }, `${record.id}-ended`);
  }

  private append(key: string, value: object, id: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => reject(new StoreError('unavailable', 'The audit stream does not answer.'));
      const stopTimer = this.clock.after(STREAM_TIMEOUT_MS, giveUp);
      void this.stream.append(key, encode(value), id).then(resolve, reject).finally(stopTimer);
    });
  }

  private async addSpare(record: AuditRecord): Promise<Place> {
    if ((await this.spares.count(SPARE_PATTERN)) >= MAX_SPARE_ENTRIES) {
      const message = `The audit stream takes no entries, and the ${MAX_SPARE_ENTRIES} spare ones are used up.`;
      throw new StoreError('full', `${message} Start a node, which creates the stream or logs why it cannot.`);
    }
    await this.writeSpare(record);
    return 'spare';
  }

  private writeSpare(record: AuditRecord): Promise<number> {
    return this.spares.write(`audit.${record.id}`, encode(record), { ttlMs: DEFAULT_AUDIT_LIMITS.maxAgeMs });
  }
}
