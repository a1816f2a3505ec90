import { ChurnMap } from '../../base/churn-map';
import { StoreError } from '../store';
import { systemClock } from '../system';
import type { KeepAlive } from '../keep-alive';
import type { Message } from './wire';

const SWEEP_MS = 50;
/** However long our event loop stalls, the server is charged only this much of it. */
const MAX_SWEEP_CHARGE_MS = 250;

/** Calls that the server answers in order. While earlier ones are being answered, it is busy, not gone. */
export class Line {
  lastAnsweredId = 0;
  lastAnsweredAtMs = 0;
}

/** A request that awaits its reply. Exactly one of its two methods is called. */
export interface Call {
  readonly subject: string;
  readonly timeoutMs: number;
  readonly line: Line | undefined;
  /** Set by the first sweep that sees the call, so that sending reads no clock. Starts at -1. */
  sinceMs: number;
  answer(message: Message): void;
  fail(error: StoreError): void;
}

/** The calls in flight on one connection, timed by one sweep that runs only while there are any. */
export class Calls {
  private readonly pending = new ChurnMap<number, Call>();
  private lastId = 0;
  private isSweeping = false;
  /** Time that this process has spent able to hear an answer. */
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
    if (call.line) {
      call.line.lastAnsweredId = id;
      call.line.lastAnsweredAtMs = this.awakeMs;
    }
    call.answer(message);
    this.keepAlive.release();
  }

  failAll(error: StoreError): void {
    for (const [id, call] of Array.from(this.pending)) this.fail(id, call, error);
  }

  /** Fails the oldest call to a subject. */
  failOne(subject: string, error: StoreError): void {
    for (const [id, call] of this.pending) if (call.subject === subject) return this.fail(id, call, error);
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
      const { line } = call;
      if (call.sinceMs < 0) call.sinceMs = this.awakeMs;
      if (line && line.lastAnsweredId < id) call.sinceMs = Math.max(call.sinceMs, line.lastAnsweredAtMs);
      if (this.awakeMs - call.sinceMs < call.timeoutMs) continue;
      const remedy = 'It may be overloaded or electing a leader. Try again.';
      this.fail(id, call, new StoreError('unavailable', `NATS did not answer on ${call.subject} in time. ${remedy}`));
    }
  }
}
