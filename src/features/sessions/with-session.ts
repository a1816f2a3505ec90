import { ambient } from '../../base/ambient';
import type { Duration } from '../../base/duration';
import { knownOptions, positiveInteger } from '../../base/option-checks';
import { LANE_READER } from '../../engine/lanes';
import { findCause, TimeoutFailure } from '../../model/failures';
import { scheduleActivity } from '../../sandbox/api/activities';
import { CancellationScope } from '../../sandbox/execution/cancellation-scope';
import { currentRun } from '../../sandbox/execution/context';
import type { SessionRequest } from './request';
import { SessionScope } from './session-scope';

/** The options of `withSession()`. */
export interface SessionOptions {
  /** Whose workers may host the session. The workflow's own by default. */
  taskQueue?: string;
  /** How long to wait for a worker with a free slot. No limit by default. */
  creationTimeout?: Duration;
  /** How long the session may last once it has a worker. No limit by default. */
  executionTimeout?: Duration;
  /** How many of its activities run at once. 10 by default. */
  maxConcurrentActivities?: number;
}

const UNLIMITED = '100 years';
const checkOptions = knownOptions('withSession()', [
  'taskQueue',
  'creationTimeout',
  'executionTimeout',
  'maxConcurrentActivities',
]);

/**
 * Runs every activity that `fn` calls on one worker, retries included, so that they can share its disk or memory.
 * Local activities, and those that name another task queue, are left out. The session takes one of the worker's slots.
 *
 * If the worker dies or shuts down, the session's activities reject with an `ApplicationFailure` of type
 * `SessionFailed`. Call `withSession` again to start over on another worker.
 *
 * @example await withSession(async () => upload(await convert(await download(url))));
 */
export async function withSession<T>(fn: () => Promise<T>, options: SessionOptions = {}): Promise<T> {
  checkOptions(options);
  if (typeof fn !== 'function') throw new TypeError('withSession() takes a function first, and then its options.');
  const run = currentRun('withSession()');
  const { taskQueue = run.info.taskQueue, creationTimeout, executionTimeout } = options;
  const request: SessionRequest = {
    sessionId: run.random.uuid(),
    slots: positiveInteger(options.maxConcurrentActivities, 'maxConcurrentActivities', 10),
  };

  // The session's own activity is outside the caller's scopes, since a cancelled workflow still needs the worker to
  // clean up on it.
  const lease = new CancellationScope({ parent: new CancellationScope({ cancellable: false, parent: run.rootScope }) });
  const held = ambient.run(lease, () =>
    scheduleActivity(LANE_READER, [request], {
      taskQueue,
      scheduleToStartTimeout: creationTimeout,
      startToCloseTimeout: executionTimeout || UNLIMITED,
      retry: { maximumAttempts: 1 },
    }),
  );
  const session = new SessionScope(request.sessionId, taskQueue, () => lease.cancel());
  held.catch((error: Error) => session.fail(explain(error, taskQueue), error));
  try {
    return await session.scope.run(fn);
  } finally {
    session.close();
  }
}

function explain(error: Error, taskQueue: string): string {
  const timeout = findCause(error, TimeoutFailure);
  if (timeout?.timeoutType === 'SCHEDULE_TO_START') {
    return `No worker on task queue "${taskQueue}" took the session within its creationTimeout. Add workers or slots.`;
  }
  return 'The session is lost: its worker has stopped, or its executionTimeout has passed. Start over in a new session.';
}
