import type { RunOutcome } from '../engine/events';
import { CancelledFailure, TerminatedFailure, TimeoutFailure } from '../model/failures';
import type { RetryState } from '../model/values';
import type { Converter } from './converter';

export type BadOutcome = Exclude<RunOutcome, { status: 'COMPLETED' | 'CONTINUED_AS_NEW' }>;

/** The cause that a parent or a client is given for a run that did not complete. */
export function explainOutcome(converter: Converter, outcome: BadOutcome): { cause: Error; retryState: RetryState } {
  switch (outcome.status) {
    case 'FAILED':
      return {
        cause: converter.fromFailure(outcome.failure),
        retryState: outcome.retryState ?? 'RETRY_POLICY_NOT_SET',
      };
    case 'CANCELLED':
      return {
        cause: new CancelledFailure('Workflow canceled', converter.fromStoredList(outcome.details)),
        retryState: 'NON_RETRYABLE_FAILURE',
      };
    case 'TERMINATED':
      return {
        cause: new TerminatedFailure(outcome.reason || 'Workflow execution terminated'),
        retryState: 'NON_RETRYABLE_FAILURE',
      };
    case 'TIMED_OUT':
      return {
        cause: new TimeoutFailure('Workflow execution timed out', undefined, 'START_TO_CLOSE'),
        retryState: outcome.retryState ?? 'TIMEOUT',
      };
  }
}
