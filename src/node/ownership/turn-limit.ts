import { type Clock, delay } from '../../base/clock';

const LEAST_TURNS = 64;
/** No partition's window lets more inputs in. */
const MOST_TURNS = 8_192;
const REVIEW_EVERY_MS = 10;
/** An event loop that is idle for more of its time than this is waiting for NATS, and could take more turns. */
const IDLE_SHARE = 0.3;
/** So many inputs begin in any case. Turns that hang on a busy node must not stop all others. */
const LEAST_PER_MS = 1;

/**
 * Holds inbox messages back, in the order they came, while a node that has no CPU time to spare is in many turns. It
 * then finishes the runs that it has begun before it begins hundreds more. They stay in the processor's caches, and the
 * garbage collector has less to copy, which gives such a node a fifth more throughput. The partitions' windows bound the
 * line.
 */
export class TurnLimit {
  private limit = LEAST_TURNS;
  private turns = 0;
  private readonly waiting: (() => void)[] = [];
  private isReleasing = false;
  /** Set while a review is planned. */
  private period: { fromMs: number; idleMs: number; begun: number } | undefined;

  constructor(private readonly clock: Clock) {}

  /** `begin` must not throw. */
  admit(begin: () => void): void {
    if (this.waiting.length === 0 && this.turns < this.limit) return begin();
    this.waiting.push(begin);
    if (!this.period) this.planReview();
  }

  noteWorkBegun(): void {
    this.turns++;
  }

  noteWorkEnded(): void {
    this.turns--;
    if (this.isReleasing || this.waiting.length === 0) return;
    // A run whose activity returns at once is in its next turn by then.
    this.isReleasing = true;
    this.clock.defer(() => {
      this.isReleasing = false;
      this.release(this.limit - this.turns);
    });
  }

  /** For a node that stops, so that it can hand its inputs back at once. */
  releaseAll(): void {
    this.release(Infinity);
  }

  private release(count: number): void {
    const released = this.waiting.splice(0, count);
    if (this.period) this.period.begun += released.length;
    for (const begin of released) begin();
  }

  private planReview(): void {
    this.period = { fromMs: this.clock.elapsed(), idleMs: this.idleMs, begun: 0 };
    void delay(this.clock, REVIEW_EVERY_MS).then(() => this.review());
  }

  private review(): void {
    const { fromMs, idleMs, begun } = this.period!;
    const tookMs = this.clock.elapsed() - fromMs;
    const isTooLow = this.waiting.length > 0 && this.idleMs - idleMs > IDLE_SHARE * tookMs;
    this.limit = Math.min(isTooLow ? 2 * this.limit : Math.max(LEAST_TURNS, (this.limit * 3) >> 2), MOST_TURNS);
    this.period = undefined;
    if (this.waiting.length > 0 || this.limit > LEAST_TURNS) this.planReview();
    this.release(Math.max(this.limit - this.turns, Math.ceil(LEAST_PER_MS * tookMs) - begun));
  }

  /** On a simulated clock, work takes no time. */
  private get idleMs(): number {
    return this.clock.idle?.() ?? this.clock.elapsed();
  }
}
