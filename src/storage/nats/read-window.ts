import { ChurnMap } from '../../base/churn-map';
import { systemClock } from '../system';

/**
 * The answer to a read may be some 350 KB, and a server drops a connection that is 64 MB behind. It counts a write
 * as waiting until all of it is out, so the answers of two such windows can count at once.
 */
const MAX_OPEN_READS = 32;
/** A stream with no leader does not answer. After some silence its reads no longer hold up the others. */
const CHECK_MS = 125;
/** More than one, so that answers which came during a stall of ours are read first. */
const SILENT_CHECKS = 2;

/** Bounds how many answers one connection can have waiting for it in the server. */
export class ReadWindow {
  /** Replaced when its reads are no longer counted. */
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
