import { type Duration, toMs } from '../../base/duration';
import { IllegalStateError } from '../../base/errors';
import { ApplicationFailure } from '../../model/failures';
import { POSTPONED } from '../../model/postponement';
import { Context } from './context';

/**
 * Returns the activity to its task queue, to be called again after `delay`. It uses no attempt, holds no slot, and adds
 * nothing to the history. `scheduleToCloseTimeout` still applies. It throws, so do not catch its error.
 *
 * @param reason Shown as the pending activity's `lastFailure`.
 * @example if (!(await isOpenForOrders())) postpone('5 minutes', 'The warehouse is closed');
 */
export function postpone(delay: Duration, reason: string = 'Postponed'): never {
  if (Context.current().info.isLocal) {
    throw new IllegalStateError('A local activity has no task to hand back. Use proxyActivities to postpone it.');
  }
  const nextRetryDelay = Math.max(1, toMs(delay, 'delay of postpone()'));
  throw ApplicationFailure.create({ message: reason, type: POSTPONED, nextRetryDelay, category: 'BENIGN' });
}
