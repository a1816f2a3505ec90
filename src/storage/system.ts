import { randomFillSync, randomUUID } from 'node:crypto';
import type { Cancel, Clock, Random } from '../base/clock';

/** Node's timers fire at once when given a longer delay than this. */
const MAX_TIMER_MS = 2 ** 31 - 1;
/** Node's timers are monotonic, so a wait for a calendar time checks this often whether the system clock has jumped. */
const CALENDAR_CHECK_MS = 60_000;

/** Calls back once `remainingMs()` reaches 0, checking at least every `maxStepMs`. Never calls back synchronously. */
function countDown(remainingMs: () => number, maxStepMs: number, callback: () => void): Cancel {
  const arm = (): NodeJS.Timeout =>
    setTimeout(check, Math.max(1, Math.min(Math.ceil(remainingMs()), maxStepMs))).unref();
  const check = (): void => {
    if (remainingMs() > 0) timer = arm();
    else callback();
  };
  let timer = arm();
  return () => clearTimeout(timer);
}

export const systemClock: Clock = {
  now: () => Date.now(),
  at: (timeMs, callback) => countDown(() => timeMs - Date.now(), CALENDAR_CHECK_MS, callback),
  elapsed: () => performance.now(),
  after(delayMs, callback) {
    if (delayMs > MAX_TIMER_MS) {
      const dueMs = performance.now() + delayMs;
      return countDown(() => dueMs - performance.now(), MAX_TIMER_MS, callback);
    }
    // The delay is rounded to whole milliseconds, since Node keeps one timer list for each distinct delay.
    const timer = setTimeout(callback, delayMs > 1 ? Math.ceil(delayMs) : 1).unref();
    return () => clearTimeout(timer);
  },
  defer: (callback) => void setImmediate(callback),
};

const TOKEN_BYTES = 9;
const entropy = Buffer.alloc(TOKEN_BYTES * 256);
let entropyUsed = entropy.length;

export const systemRandom: Random = {
  uuid: () => randomUUID(),
  token() {
    if (entropyUsed === entropy.length) {
      randomFillSync(entropy);
      entropyUsed = 0;
    }
    return entropy.toString('base64url', entropyUsed, (entropyUsed += TOKEN_BYTES));
  },
  fraction: () => Math.random(),
};
