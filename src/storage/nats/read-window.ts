import { ChurnMap } from '../../base/churn-map';
import { systemClock } from '../system';

/**
 * The reply to one read may be some 350 KB, and the server drops a connection that is 64 MB behind. The server counts a
 * socket write as pending until all of it is sent, so up to twice this many replies can count at once.
 */
const MAX_OPEN_READS = 32;
/**
 * A stream with no leader does not answer. So after `SILENT_CHECKS` checks with no reply, the open reads stop counting
 * against the limit, and no longer hold up reads of other streams.
 */
const CHECK_MS = 125;
/** This is more than 1, so that replies which arrived while our event loop was blocked are read first. */
const SILENT_CHECKS = 2;

/** Limits the reads in flight on one connection, so that the server does not drop it as a slow consumer. */
export class ReadWindow {
  /** Counts the open reads. It is replaced with a new counter when those reads stop counting against the limit. */
  private batch = { open: 0 };
  private readonly waiting = new ChurnMap<number, () => void>();
  private admitted = 0;
  private silentChecks = 0;
  private isChecking = false;

  through<T>(read: () => Promise<T>): Promise<T> {
    if (this.batch.open < MAX_OPEN_READS) return this.begin(read);
    if (!this.isChecking) systemClock.after(CHECK_MS, this.check);
    this.isChecking = true;
    return new Promise((resolve) =>
      this.waiting.set(this.admitted + this.waiting.size, () => resolve(this.begin(read))),
    );
  }

  private begin<T>(read: () => Promise<T>): Promise<T> {
    const { batch } = this;
    const end = (): void => {
      this.silentChecks = 0;
      batch.open--;
      this.admit();
    };
    const reading = read();
    batch.open++;
    reading.then(end, end);
    return reading;
  }

  private admit(): void {
    while (this.waiting.size > 0 && this.batch.open < MAX_OPEN_READS) this.waiting.take(this.admitted++)!();
  }

  private readonly check = (): void => {
    if (++this.silentChecks % SILENT_CHECKS === 0) this.batch = { open: 0 };
    this.admit();
    this.isChecking = this.waiting.size > 0;
    if (this.isChecking) systemClock.after(CHECK_MS, this.check);
  };
}
