import { ambient } from '../../base/ambient';
import type { Cancel, Clock } from '../../base/clock';
import { systemClock } from '../../storage/system';
import { TimerQueue } from './timer-queue';

/** A sleep waits this long at most for the engine to come to rest, since an endless workflow never lets it. */
const RESTLESS_MS = 5_000;

/** Work in flight, or a wait that allows skipping. It names the activity that it is part of, if any. */
interface Claim {
  activity: unknown;
}

/**
 * Calendar time ticks at real speed, and jumps to the next deadline while someone allows it and nothing is in flight.
 *
 * Over an in-memory server, work can only be in a microtask, in a `defer`, under a `hold`, or waiting for a poll.
 * So the clock jumps from a macrotask of its own, with no defer or hold left, once a round of polls has found nothing.
 */
export class SkippingClock implements Clock {
  readonly elapsed = systemClock.elapsed;
  readonly after = systemClock.after;
  skippedMs = 0;
  /** Changes whenever the server stores a message, which a poll might find. */
  revision: () => number = () => 0;

  private readonly timers = new TimerQueue();
  private readonly activities = new Set<Claim>();
  private readonly permits = new Set<Claim>();
  private readonly polls = new Set<() => void>();
  private readonly restWaiters = new Set<() => void>();
  private engineWork = 0;
  private sleepers = 0;
  private polledAtRevision: number | undefined;
  private armedForMs = Infinity;
  private disarm: Cancel | undefined;
  private isCheckPlanned = false;
  private isStopped = false;

  /** Only a sleep takes the clock to `horizonMs` or beyond. */
  constructor(private readonly horizonMs: number) {}

  now(): number {
    return systemClock.now() + this.skippedMs;
  }

  at(timeMs: number, callback: () => void): Cancel {
    const cancel = this.timers.add(timeMs, callback);
    if (timeMs < this.armedForMs) this.arm();
    this.planCheck();
    return cancel;
  }

  defer(callback: () => void): void {
    this.engineWork++;
    setImmediate(() => {
      this.engineWork--;
      this.planCheck();
      callback();
    });
  }

  hold(activity?: object): Cancel {
    if (activity) return this.claim(this.activities, activity);
    let isHeld = true;
    this.engineWork++;
    return () => {
      if (isHeld) this.engineWork--;
      isHeld = false;
      this.planCheck();
    };
  }

  beforeJump(poll: () => void): Cancel {
    const own = (): void => poll();
    this.polls.add(own);
    return () => this.polls.delete(own);
  }

  /** Lets time skip until `wait` settles. An activity that calls this is waiting, not working. */
  skipDuring<T>(wait: Promise<T>): Promise<T> {
    return wait.finally(this.permit());
  }

  /** Counts from when the engine has dealt with what it was given, and ends when it has dealt with what fell due. */
  async sleep(durationMs: number): Promise<void> {
    const release = this.permit();
    await new Promise<void>((resolve) =>
      this.whenAtRest(() => {
        this.sleepers++;
        this.at(this.now() + durationMs, () => {
          this.sleepers--;
          this.whenAtRest(resolve);
        });
      }),
    );
    release();
  }

  stop(): void {
    this.isStopped = true;
    this.disarm?.();
  }

  private permit(): Cancel {
    this.polledAtRevision = undefined;
    return this.claim(this.permits, ambient.getStore()?.activityContext);
  }

  /** Running activities are not waited for: one may well be waiting for the test that sleeps. */
  private whenAtRest(callback: () => void): void {
    const wake = (): void => {
      this.restWaiters.delete(wake);
      stopTimer();
      callback();
    };
    const stopTimer = this.after(RESTLESS_MS, wake);
    this.restWaiters.add(wake);
  }

  private claim(claims: Set<Claim>, activity: unknown): Cancel {
    const claim = { activity };
    claims.add(claim);
    this.planCheck();
    return () => {
      claims.delete(claim);
      this.planCheck();
    };
  }

  private planCheck(): void {
    if (this.isCheckPlanned || this.engineWork > 0 || this.permits.size === 0 || this.isStopped) return;
    this.isCheckPlanned = true;
    setImmediate(() => {
      this.isCheckPlanned = false;
      // The async context is cleared, since the code that planned this check has nothing to do with the timers that it
      // fires.
      if (this.engineWork === 0 && !this.isStopped) ambient.run({}, () => this.check());
    });
  }

  private check(): void {
    const { nextAtMs } = this.timers;
    if (nextAtMs <= this.now()) return this.fireDue();
    if (this.restWaiters.size > 0) {
      for (const wake of this.restWaiters) wake();
      return;
    }
    if (this.permits.size === 0 || this.isAnyActivityWorking()) return;

    const revision = this.revision();
    if (revision !== this.polledAtRevision) {
      this.polledAtRevision = revision;
      for (const poll of Array.from(this.polls)) poll();
      return this.planCheck();
    }
    if (nextAtMs >= this.horizonMs && this.sleepers === 0) return;
    this.skippedMs += Math.max(0, Math.ceil(nextAtMs - this.now()));
    this.fireDue();
  }

  private isAnyActivityWorking(): boolean {
    const waiting = new Set(Array.from(this.permits, ({ activity }) => activity));
    for (const { activity } of this.activities) if (!waiting.has(activity)) return true;
    return false;
  }

  private fireDue(): void {
    this.polledAtRevision = undefined;
    this.timers.fireDue(this.now());
    this.arm();
    this.planCheck();
  }

  /** One real timer stands for the earliest, since time also passes by itself. */
  private arm(): void {
    this.disarm?.();
    this.armedForMs = this.timers.nextAtMs;
    if (this.armedForMs === Infinity || this.isStopped) return;
    this.disarm = systemClock.at(this.armedForMs - this.skippedMs, () => ambient.run({}, () => this.fireDue()));
  }
}
