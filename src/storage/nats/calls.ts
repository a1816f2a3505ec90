import { ChurnMap } from '../../base/churn-map';
import { StoreError } from '../store';
import { systemClock } from '../system';
import type { KeepAlive } from '../keep-alive';
import type { Message } from './wire';

const SWEEP_MS = 50;
/** One sweep adds at most this much to the age of calls, so that a stall of our event loop does not time them out. */
const MAX_SWEEP_CHARGE_MS = 250;

/**
 * Shared by calls that the server answers in order. A call's timeout restarts whenever an earlier call is answered,
 * because the server is then busy rather than gone.
 */
export class CallOrder {
  lastAnsweredId = 0;
  lastAnsweredAtMs = 0;
}

/** A request that awaits its reply. Exactly one of its two methods is called. */
export interface Call {
  readonly subject: string;
  readonly timeoutMs: number;
  readonly order: CallOrder | undefined;
  /** When the call's timeout began, or -1 at first. The next sweep sets it, so that sending need not read the clock. */
  sinceMs: number;
  answer(message: Message): void;
  fail(error: StoreError): void;
}

/** The requests in flight on one connection. One periodic sweep times them out, and runs only while there are any. */
export class Calls {
  private readonly pending = new ChurnMap<number, Call>();
  private lastId = 0;
  private isSweeping = false;
  /** The clock for timeouts: the time during which this process was able to read replies. */
  private awakeMs = 0;

  constructor(private readonly keepAlive: KeepAlive) {}

  add(call: Call): number {
    this.pending.set(++this.lastId, call);
    this.keepAlive.retain();
    if (!this.isSweeping) this.scheduleSweep();
    return this.lastId;
  }

  answer(id: number, message: Message): void {
    const call = this.pending.take(id);
    if (!call) return;
    if (call.order) {
      call.order.lastAnsweredId = id;
      call.order.lastAnsweredAtMs = this.awakeMs;
    }
    call.answer(message);
    this.keepAlive.release();
  }

  giveUp(id: number): void {
    const call = this.pending.get(id);
    if (call) this.fail(id, call, new StoreError('unavailable', `The request on ${call.subject} was given up.`));
  }

  failAll(error: StoreError): void {
    for (const [id, call] of Array.from(this.pending)) this.fail(id, call, error);
  }

  /** Fails the oldest call to any of the subjects. Returns false if there is none. */
  failOne(subjects: string[], error: StoreError): boolean {
    for (const [id, call] of this.pending) {
      if (!subjects.includes(call.subject)) continue;
      this.fail(id, call, error);
      return true;
    }
    return false;
  }

  private fail(id: number, call: Call, error: StoreError): void {
    this.pending.take(id);
    call.fail(error);
    this.keepAlive.release();
  }

  private scheduleSweep(): void {
    this.isSweeping = true;
    const fromMs = systemClock.elapsed();
    systemClock.after(SWEEP_MS, () => {
      this.awakeMs += Math.min(systemClock.elapsed() - fromMs, MAX_SWEEP_CHARGE_MS);
      this.sweep();
      if (this.pending.size > 0) this.scheduleSweep();
      else this.isSweeping = false;
    });
  }

  private sweep(): void {
    for (const [id, call] of this.pending) {
      const { order } = call;
      if (call.sinceMs < 0) call.sinceMs = this.awakeMs;
      if (order && order.lastAnsweredId < id) call.sinceMs = Math.max(call.sinceMs, order.lastAnsweredAtMs);
      if (this.awakeMs - call.sinceMs < call.timeoutMs) continue;
      const remedy = 'It may be overloaded or electing a leader. Try again.';
      this.fail(id, call, new StoreError('unavailable', `NATS did not answer on ${call.subject} in time. ${remedy}`));
    }
  }
}
