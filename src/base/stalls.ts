import { type Cancel, type Clock, every } from './clock';

// While workflow code computes, no timer fires. The guard in that code reports the stall, so that the little which
// must go on meanwhile can: leases, beats, and the writing of both to the socket.

const listeners = new WeakMap<Clock, Set<() => void>>();

/** `callback` is called from the middle of workflow code, so it must be quick, and leave no promise behind. */
export function onStall(clock: Clock, callback: () => void): Cancel {
  const callbacks = listeners.get(clock) ?? new Set();
  listeners.set(clock, callbacks.add(callback));
  return () => void callbacks.delete(callback);
}

export function reportStall(clock: Clock): void {
  for (const callback of listeners.get(clock) ?? []) callback();
}

/** Like `every`, but it also calls back during a stall. */
export function everyDespiteStalls(clock: Clock, periodMs: number, callback: () => void): Cancel {
  let calledAt = clock.elapsed();
  const call = (): void => {
    calledAt = clock.elapsed();
    callback();
  };
  const stopTimer = every(clock, periodMs, call);
  const stopListening = onStall(clock, () => clock.elapsed() - calledAt >= periodMs && call());
  return () => {
    stopTimer();
    stopListening();
  };
}
