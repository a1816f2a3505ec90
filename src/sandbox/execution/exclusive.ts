import { runInThisContext } from 'node:vm';
import type { Clock } from '../../base/clock';

type RejectionListener = (reason: unknown) => void;

/** Jest gives modules a copy of `process`, on which no rejection is ever reported. */
const process = runInThisContext('process') as NodeJS.Process;
const resolved = Promise.resolve();

/** Calls back when the microtask queue has run dry, which is when workflow code can get no further. */
export function whenBlocked(callback: () => void): void {
  void resolved.then(() => process.nextTick(callback));
}

/**
 * Runs `begin` and all the microtasks that follow from it, with no other code in between, and then `end`.
 * A rejection left unhandled meanwhile is therefore the workflow's, and the process's own listeners do not hear of it.
 */
export function exclusively(clock: Clock, begin: () => void, onUnhandled: RejectionListener, end: () => void): void {
  let others: RejectionListener[] | undefined;
  clock.defer(() => {
    if (process.listenerCount('unhandledRejection') > 0) {
      others = (process as NodeJS.EventEmitter).rawListeners('unhandledRejection') as RejectionListener[];
      process.removeAllListeners('unhandledRejection');
    }
    process.on('unhandledRejection', onUnhandled);
    begin();
  });
  clock.defer(() => {
    process.off('unhandledRejection', onUnhandled);
    if (others) for (const listener of others) process.on('unhandledRejection', listener);
    end();
  });
}
