import { AsyncResource } from 'node:async_hooks';
import type { Cancel } from '../base/clock';

/** Node's timers fire at once when given a longer delay than this. */
const MAX_TIMER_MS = 2 ** 31 - 1;
/** Node's timers are monotonic, so a wait for a calendar time checks this often whether the system clock has jumped. */
const CALENDAR_CHECK_MS = 60_000;
/**
 * Most long timers are timeouts, which are cancelled within milliseconds. So they wait in a list for this long, and only
 * those that are left then become timers of Node's.
 */
const ARM_AFTER_MS = 100;
const LONG_MS = 5 * ARM_AFTER_MS;

/** A wait for a time on one of the two clocks. It never calls back early, nor synchronously. */
class Timer {
  private timeout: NodeJS.Timeout | undefined;
  /** Those of the moment, in case a test installs fake timers before this one is armed. */
  private readonly setTimeout = setTimeout;
  /** Its caller's async context, while it is in the list. It would otherwise get that of the first timer there. */
  private context: AsyncResource | undefined;

  constructor(
    private readonly dueMs: number,
    private readonly isCalendar: boolean,
    private callback: (() => void) | undefined,
  ) {}

  get remainingMs(): number {
    return this.dueMs - (this.isCalendar ? Date.now() : performance.now());
  }

  arm(): void {
    if (!this.callback) return;
    const stepMs = Math.min(Math.ceil(this.remainingMs), this.isCalendar ? CALENDAR_CHECK_MS : MAX_TIMER_MS);
    this.timeout = (0, this.setTimeout)(check, Math.max(1, stepMs), this).unref();
  }

  noteContext(): this {
    this.context = new AsyncResource('jetmesh.timer');
    return this;
  }

  armInContext(): void {
    this.context?.runInAsyncScope(this.arm, this);
  }

  fire(): void {
    this.callback?.();
  }

  cancel(): void {
    this.callback = this.context = undefined;
    clearTimeout(this.timeout);
  }
}

function check(timer: Timer): void {
  if (timer.remainingMs > 0) timer.arm();
  else timer.fire();
}

/** The fake timers of a user's test may drop what they are given, so the list is used only with Node's own. */
const nodesSetTimeout = setTimeout;
const isNative = !('clock' in setTimeout);
let unarmed: Timer[] = [];
const arming = setTimeout(armAll, ARM_AFTER_MS).unref();

function armAll(): void {
  const timers = unarmed;
  unarmed = [];
  for (const timer of timers) timer.armInContext();
}

function start(timer: Timer, delayMs: number): Cancel {
  if (delayMs < LONG_MS || !isNative || setTimeout !== nodesSetTimeout) timer.arm();
  else if (unarmed.push(timer.noteContext()) === 1) arming.refresh();
  return () => timer.cancel();
}

export function callAt(timeMs: number, callback: () => void): Cancel {
  return start(new Timer(timeMs, true, callback), timeMs - Date.now());
}

export function callAfter(delayMs: number, callback: () => void): Cancel {
  if (delayMs >= LONG_MS) return start(new Timer(performance.now() + delayMs, false, callback), delayMs);
  // The delay is rounded to whole milliseconds, since Node keeps one timer list for each distinct delay.
  const timeout = setTimeout(callback, delayMs > 1 ? Math.ceil(delayMs) : 1).unref();
  return () => clearTimeout(timeout);
}
