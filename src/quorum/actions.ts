import type { Action, AuditDetails } from '../storage/audit/records';
import type { ThrottleOptions } from './types';

// How the quorum's orders appear in the audit log.

/** A throttle's target is its most particular part. The details have all of them. */
export function throttleAction(action: string, options: ThrottleOptions | undefined): Action {
  const { taskQueue, activity, node, key, perKey, pause, delay, rate, concurrency, expiresIn } = options ?? {};
  const details = { taskQueue, activity, node, key, perKey, pause, delay, rate, concurrency, expiresIn };
  return { action, target: key ?? activity ?? node ?? taskQueue, details };
}

/** Only the fields named here are recorded, so a bundle's code is not. */
export function orderAction(order: { type: string } & AuditDetails): Action {
  const { type: action, version, node, taskQueue, graceTime, ramp, throttle } = order;
  if (action !== 'throttle' && action !== 'unthrottle')
    return { action, target: (version ?? node ?? taskQueue) as string, details: { taskQueue, graceTime, ramp } };
  const { target, details } = throttleAction(action, order as ThrottleOptions);
  return { action, target, details: { ...details, throttle } };
}
