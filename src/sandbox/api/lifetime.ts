import { type Duration, toMs } from '../../base/duration';
import { IllegalStateError } from '../../base/errors';
import { show } from '../../base/show';
import { publish } from '../execution/after-main';
import { currentRun } from '../execution/context';

/**
 * Gives the workflow's result now, while the run goes on. Clients and the parent get this value from then on, however
 * the run ends. Only the first call counts.
 */
export function publishResult(value: unknown): void {
  const run = currentRun('publishResult()');
  publish(run, run.converter.toStored(value, 'result'));
}

/**
 * Lets the run outlive its main function. When that returns, its value is published, and the run takes threads and
 * changes to its entity for `duration` more. Without one, it does so until it is cancelled, terminated or deleted.
 */
export function keepOpen(duration?: Duration): void {
  const run = currentRun('keepOpen()');
  run.checkWritable();
  if (run.isPastMain) {
    throw new IllegalStateError(
      'keepOpen() comes too late: the main function has returned. To hold the run open, let a thread sleep.',
    );
  }
  const ms = duration === undefined ? Infinity : toMs(duration, 'duration of keepOpen()');
  if (ms < 0) throw new TypeError(`keepOpen() needs a duration that is not negative, but got ${show(duration)}.`);
  run.keepOpenMs = ms;
}
