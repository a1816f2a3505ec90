import { type Cancel, type Clock, every } from './clock';

// A stall is a time when workflow code computes without yielding, so that no timer can fire. The checks that the
// bundler inserts into workflow code call `reportStall` meanwhile. That lets the node still extend its leases, tell
// other nodes that it is alive, and write both to the socket.

const listeners = new WeakMap<Clock, Set<() => void>>();

/**
 * Calls back during each stall. The callback runs in the middle of workflow code, so it must be quick and must finish
 * its work synchronously.
 */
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
