import { isDenial } from '../store';
import { systemClock } from '../system';
import { type Link, rank } from './link';

const FIXED_IN = '2.14.4';
/** Time for a write to reach the server and be stored. */
const BEFORE_MS = 250;
/** Each replica removes expired keys by itself, in passes that are at least 250 ms apart. */
const AFTER_MS = 500;
/** A busy server removes a key later still, so the key is read until it is gone, but no longer than this. */
const MAX_OVERDUE_MS = 3_000;
const POLL_MS = 100;
/** A later expiry is not noted. A key is read again before it is written after so long, or is a rare one. */
const HORIZON_MS = 120_000;
const MAX_KEYS = 10_000;
const SERVER_TIME_KEPT_MS = 60_000;

interface Expiry {
  revision: number;
  /** By the monotonic clock. */
  atMs: number;
  over?: Promise<void>;
}

interface Source {
  readonly link: Link;
  readRevision(key: string): Promise<number | undefined>;
  /** The time on the server that holds the bucket. */
  readTime(): Promise<string | undefined>;
}

/**
 * Before 2.14.4, a write that replaces a value just as the server removes it for its TTL can disable the whole bucket
 * until the server restarts. This notes when the values that we read or wrote expire, so that a write which comes at that
 * moment can wait until the value is gone. To the writer, that is the same as a slow network.
 */
export class Expiries {
  /** Keys are noted in `recent`. When that is full it becomes `older`, and the keys that were there are forgotten. */
  private recent = new Map<string, Expiry>();
  private older = new Map<string, Expiry>();
  /** The server's time minus our monotonic time. Our own calendar time would do only if the two clocks agreed. */
  private serverOffsetMs = NaN;
  private askedTimeAtMs = -Infinity;

  constructor(private readonly bucket: Source) {}

  /** Whether a value that has this long to live needs noting. */
  concerns(remainingMs: number): boolean {
    const { link } = this.bucket;
    return remainingMs < HORIZON_MS && (link.isRemote || rank(link.wire.info.version) < rank(FIXED_IN));
  }

  /** `atMs` is by the monotonic clock. */
  note(key: string, revision: number, atMs: number): void {
    const known = this.find(key);
    if (!this.concerns(atMs - systemClock.elapsed()) || (known && (known.over || known.revision >= revision))) return;
    if (this.recent.size >= MAX_KEYS) [this.older, this.recent] = [this.recent, new Map()];
    this.recent.set(key, { revision, atMs });
  }

  /** Notes a value that expires at a time of the server's. Until that server has told its time, ours stands in. */
  noteRead(key: string, revision: number, serverAtMs: number): void {
    const nowMs = systemClock.elapsed();
    const atMs = serverAtMs - (this.serverOffsetMs || systemClock.now() - nowMs);
    if (!this.concerns(atMs - nowMs)) return;
    this.note(key, revision, atMs);
    if (nowMs - this.askedTimeAtMs < SERVER_TIME_KEPT_MS) return;
    this.askedTimeAtMs = nowMs;
    this.bucket.readTime().then(
      (time) => (this.serverOffsetMs = Date.parse(time ?? '') - systemClock.elapsed()),
      // The estimate that we have will do. A fault that lasts shows in the calls that matter.
      () => {},
    );
  }

  /** What a write to the key must wait for, if anything. Writes that wait together go on in their order. */
  beforeWrite(key: string): Promise<void> | undefined {
    const expiry = this.find(key);
    if (!expiry || expiry.over) return expiry?.over;
    const overdueMs = systemClock.elapsed() - expiry.atMs;
    if (overdueMs < -BEFORE_MS || overdueMs > MAX_OVERDUE_MS) return void this.forget(key);
    return (expiry.over = this.waitUntilGone(key, expiry).finally(() => this.forget(key)));
  }

  private async waitUntilGone(key: string, { revision, atMs }: Expiry): Promise<void> {
    const { link } = this.bucket;
    // A login that may only write goes by the time alone.
    const read = (): Promise<number | undefined> =>
      this.bucket.readRevision(key).catch((error: unknown) => (isDenial(error) ? undefined : Promise.reject(error)));
    let current = await read();
    while (current === revision && systemClock.elapsed() < atMs + MAX_OVERDUE_MS) {
      await link.pause(Math.max(POLL_MS, atMs - systemClock.elapsed()));
      current = await read();
    }
    const leftMs = atMs + AFTER_MS - systemClock.elapsed();
    if (current === undefined && leftMs > 0) await link.pause(leftMs);
  }

  private find(key: string): Expiry | undefined {
    return this.recent.size + this.older.size === 0 ? undefined : (this.recent.get(key) ?? this.older.get(key));
  }

  private forget(key: string): void {
    this.recent.delete(key);
    this.older.delete(key);
  }
}
