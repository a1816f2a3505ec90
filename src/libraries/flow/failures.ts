import {
  ActivityFailure,
  ApplicationFailure,
  CancellationScope,
  ChildWorkflowFailure,
  isCancellation,
  TemporalFailure,
  TimeoutFailure,
} from '../../sdk/workflow';
import type { Answers } from './plan';
import type { FlowError } from './types';

export const FLOW_FAILED = 'FlowFailed';

/** Carries a failure that nothing recovered from up to the top of the flow. */
export class UnrecoveredFailure extends Error {
  constructor(
    readonly flowError: FlowError,
    readonly failure: Error,
  ) {
    const { flow, step, parallel, message } = flowError;
    const within = parallel ? ` in branch "${parallel.branch}" of "${parallel.name}"` : '';
    super(`Flow "${flow}" failed at "${step}"${within}: ${message}`);
  }
}

/** Whether this flow itself was cancelled. A child that someone else cancels counts as failed. */
export function isOwnCancellation(error: unknown): boolean {
  return isCancellation(error) && CancellationScope.current().consideredCancelled;
}

/**
 * Whether the error is a new failure of a step. Any other error is a cancellation, a failure that was already dealt
 * with further down, or a bug that pauses the run.
 */
export function isFailure(error: unknown): error is TemporalFailure {
  return error instanceof TemporalFailure && !isOwnCancellation(error);
}

export function summarize(failure: TemporalFailure): Pick<FlowError, 'message' | 'type'> {
  const isWrapper = failure instanceof ActivityFailure || failure instanceof ChildWorkflowFailure;
  const cause = (isWrapper && failure.cause) || failure;
  if (cause instanceof ApplicationFailure) return { message: cause.message, type: cause.type ?? undefined };
  return { message: cause.message, type: cause instanceof TimeoutFailure ? 'Timeout' : cause.name };
}

/** Takes a failed child's recorded answers out of its failure, so that they are not passed on to every client. */
export function takeAnswers(error: unknown): Answers | undefined {
  const cause = error instanceof ChildWorkflowFailure ? error.cause : undefined;
  if (!(cause instanceof ApplicationFailure) || cause.type !== FLOW_FAILED) return undefined;
  return cause.details?.splice(1)[0] as Answers | undefined;
}
