// The state changes of a circuit breaker. Each function returns the next state, or undefined if nothing changes. Once
// an open breaker has waited for `resetMs`, it lets one call through as a trial (the "half-open" state).

export interface Breaker {
  /** The number of consecutive failures. */
  failures: number;
  /** Set while the breaker is open: no call may begin before this time. During a trial, the trial's lease ends then. */
  openUntilMs?: number;
  /** The id of the trial call, while one is running. */
  trialId?: string;
}

export interface BreakerLimits {
  failureThreshold: number;
  resetMs: number;
}

/** `unknown` means that the call was cancelled or postponed, which says nothing about the health of the service. */
export type CallEnd = 'success' | 'failure' | 'unknown';

export const CLOSED: Breaker = { failures: 0 };

/**
 * Makes the caller the trial call, if the breaker is open and its wait is over. That includes an earlier trial whose
 * lease has expired, since its node is presumed dead.
 */
export function claimTrial(breaker: Breaker, trialId: string, nowMs: number, leaseMs: number): Breaker | undefined {
  if (breaker.openUntilMs === undefined || nowMs < breaker.openUntilMs) return undefined;
  return { failures: breaker.failures, openUntilMs: nowMs + leaseMs, trialId };
}

export function renewTrial(breaker: Breaker, trialId: string, nowMs: number, leaseMs: number): Breaker | undefined {
  return breaker.trialId === trialId ? { ...breaker, openUntilMs: nowMs + leaseMs } : undefined;
}

/**
 * Records how a call ended. An open breaker ignores every call but its trial, since the others began before it opened.
 */
export function afterCall(
  breaker: Breaker,
  call: { id: string; end: CallEnd },
  { failureThreshold, resetMs }: BreakerLimits,
  nowMs: number,
): Breaker | undefined {
  const isTrial = breaker.trialId === call.id;
  if (breaker.openUntilMs !== undefined && !isTrial) return undefined;
  if (call.end === 'unknown') return isTrial ? { failures: breaker.failures, openUntilMs: nowMs } : undefined;
  if (call.end === 'success') return isTrial || breaker.failures > 0 ? CLOSED : undefined;
  const failures = breaker.failures + 1;
  return isTrial || failures >= failureThreshold ? { failures, openUntilMs: nowMs + resetMs } : { failures };
}
