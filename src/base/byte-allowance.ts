import { type Cancel, type Clock, every } from './clock';
import { bytesInUse, HEAP_LIMIT_BYTES } from './heap';

/** Up to this size a request is not counted: the bounds on the number of messages and runs are enough. */
export const SMALL_BYTES: number = 16 * 1024;
const MEDIUM_BYTES = 512 * 1024;

const NOTHING: Cancel = () => {};

/**
 * A semaphore that counts bytes. A request above the limit is served when nothing else is held. Medium and large
 * requests have a limit and a line each, so that the medium ones never wait for the large.
 */
export class ByteAllowance {
  private readonly medium: Line;
  private readonly large: Line;

  /**
   * A share that has been held for `lapseMs` stops counting, provided that the process has memory to spare. Otherwise a
   * few holders that never end would keep out all others.
   */
  constructor(
    private readonly clock: Clock,
    private readonly lapseMs: number,
    limit: number,
  ) {
    this.medium = new Line(limit);
    this.large = new Line(limit);
  }

  hasRoom(bytes: number): boolean {
    return bytes <= SMALL_BYTES || this.lineFor(bytes).hasRoom(bytes);
  }

  /** Calls `begin` once there is room, which may be at once. The result gives the share back, or withdraws the request. */
  request(bytes: number, begin: (release: Cancel) => void): Cancel {
    if (bytes <= SMALL_BYTES) {
      begin(NOTHING);
      return NOTHING;
    }
    const line = this.lineFor(bytes);
    let stopTimer: Cancel | undefined;
    const release = (): void => {
      stopTimer?.();
      line.remove(share);
    };
    const lapseIfSafe = (): void => void (bytesInUse() < HEAP_LIMIT_BYTES / 4 && release());
    const share: Share = {
      bytes,
      begin: () => {
        stopTimer = every(this.clock, this.lapseMs, lapseIfSafe);
        begin(release);
      },
    };
    line.add(share);
    return release;
  }

  /** Resolves to the function that gives the share back. */
  take(bytes: number): Promise<Cancel> {
    return new Promise((resolve) => this.request(bytes, resolve));
  }

  /** Like `take`, but withdraws the request after `maxWaitMs`, and then resolves to undefined. */
  takeWithin(bytes: number, maxWaitMs: number): Promise<Cancel | undefined> {
    return new Promise((resolve) => {
      const stopTimer = this.clock.after(maxWaitMs, () => {
        withdraw();
        resolve(undefined);
      });
      const withdraw = this.request(bytes, (release) => {
        stopTimer();
        resolve(release);
      });
    });
  }

  private lineFor(bytes: number): Line {
    return bytes <= MEDIUM_BYTES ? this.medium : this.large;
  }
}

interface Share {
  readonly bytes: number;
  begin(): void;
}

/** First come, first served, so that the largest request is not passed over for ever. */
class Line {
  private heldBytes = 0;
  private readonly held = new Set<Share>();
  private readonly waiting = new Set<Share>();
  private isServing = false;

  constructor(private readonly limit: number) {}

  hasRoom(bytes: number): boolean {
    return this.waiting.size === 0 && this.fits(bytes);
  }

  add(share: Share): void {
    this.waiting.add(share);
    this.serve();
  }

  remove(share: Share): void {
    if (this.held.delete(share)) this.heldBytes -= share.bytes;
    else this.waiting.delete(share);
    this.serve();
  }

  private fits(bytes: number): boolean {
    return this.heldBytes === 0 || this.heldBytes + bytes <= this.limit;
  }

  /** A holder may give its share back at once, and a long line of such would overflow the stack if this recursed. */
  private serve(): void {
    if (this.isServing) return;
    this.isServing = true;
    try {
      for (const share of this.waiting) {
        if (!this.fits(share.bytes)) return;
        this.waiting.delete(share);
        this.held.add(share);
        this.heldBytes += share.bytes;
        share.begin();
      }
    } finally {
      this.isServing = false;
    }
  }
}
