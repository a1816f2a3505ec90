import { messageOf } from '../../base/show';
import { ApplicationFailure, ensureApplicationFailure, rootCause, TemporalFailure } from '../../model/failures';
import { CancellationScope } from '../execution/cancellation-scope';
import { log } from './log';

/** Collects the steps that undo a workflow's work, and runs them last first. */
export class Saga {
  private readonly compensations: (() => unknown)[] = [];

  /**
   * Runs `fn`. If it fails or is cancelled, this compensates and throws the same error. If a compensation failed too,
   * it throws an `ApplicationFailure` of type `CompensationFailed` instead, with their messages as `details` and the
   * original error as `cause`.
   *
   * A plain `Error` is a bug, which pauses the run until the code is fixed, so it undoes nothing.
   *
   * @example await Saga.run(async (saga) => { saga.addCompensation(() => refund(id)); await charge(id); await ship(id); });
   */
  static async run<T>(fn: (saga: Saga) => Promise<T>): Promise<T> {
    const saga = new this();
    try {
      return await fn(saga);
    } catch (error) {
      if (!(error instanceof TemporalFailure)) throw error;
      const failures = await saga.compensate();
      if (failures.length === 0) throw error;
      throw ApplicationFailure.create({
        message: `${failures.length} of the saga's compensations failed, so some of its work is not undone.`,
        type: 'CompensationFailed',
        nonRetryable: true,
        details: failures.map(describe),
        cause: error,
      });
    }
  }

  /**
   * Add a compensation before the step that it undoes: a step that fails or is cancelled may have taken effect all the
   * same.
   */
  addCompensation(compensation: () => unknown): void {
    if (typeof compensation !== 'function') {
      throw new TypeError('addCompensation() takes a function, as in saga.addCompensation(() => refund(id)).');
    }
    this.compensations.push(compensation);
  }

  /** Runs each compensation once, last first, shielded from cancellation. Resolves to the errors of those that failed. */
  compensate(): Promise<Error[]> {
    return CancellationScope.nonCancellable(async () => {
      const failures: Error[] = [];
      for (let undo = this.compensations.pop(); undo; undo = this.compensations.pop()) {
        try {
          await undo();
        } catch (error) {
          failures.push(error instanceof Error ? error : ensureApplicationFailure(error));
          log.warn(`A compensation failed: ${describe(error)}`, { error });
        }
      }
      return failures;
    });
  }
}

function describe(error: unknown): string {
  return rootCause(error) ?? messageOf(error);
}
