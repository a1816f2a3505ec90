import type { Connection } from '../../../access/connection';
import { BASE_CLIENT_OPTIONS, type BaseClientOptions, type Call, ClientCore } from '../../../access/core';
import { lenientOptions } from '../../../base/lenient-options';
import type { ActivityOutcome } from '../../../engine/events';
import { deadlineOf, type Progress, queueOf, type Task, waitAfter } from '../../../engine/task';
import { FEATURES } from '../../../features';
import { CancelledFailure, ensureTemporalFailure } from '../../../model/failures';
import { decideRetry } from '../../../model/retry';
import type { StoredFailure } from '../../../model/values';
import { fileFailedActivity } from '../../../storage/failed-activities';
import { withRetries } from '../../../storage/retries';
import { storeWithBodies } from '../../../payload/web-values';
import { BaseClient } from '../base-client';
import { ActivityCancelledError, ActivityCompletionError } from './errors';
import { activityNotFound, type FullActivityId, locate, type Located } from './locate';
import { changeAttempt } from './progress';

/** The options of an `AsyncCompletionClient` that is made without a `Client`. */
export type AsyncCompletionClientOptions = BaseClientOptions;

const checkOptions = lenientOptions('An async completion client', BASE_CLIENT_OPTIONS);

/**
 * Finishes activities that threw `CompleteAsyncError`. Each call takes a task token, which names one attempt, or the
 * activity's ids. It resolves once the change is stored, needs no worker, and throws `ActivityNotFoundError` if it
 * comes too late.
 */
export class AsyncCompletionClient extends BaseClient {
  private readonly core: ClientCore;

  constructor(options?: AsyncCompletionClientOptions);
  /** @internal */
  constructor(options: AsyncCompletionClientOptions, core: ClientCore);
  constructor(options: AsyncCompletionClientOptions = {}, core?: ClientCore) {
    super();
    checkOptions(options);
    this.core = core ?? new ClientCore(options, FEATURES);
  }

  get connection(): Connection {
    return this.core.connection;
  }

  /** Gives the workflow the activity's result. By its ids, an activity can be completed between two attempts too. */
  async complete(activity: Uint8Array | FullActivityId, result: unknown): Promise<void> {
    const { converter } = this.core;
    const stored = storeWithBodies(() => converter.toStored(result, 'result'));
    const outcome = await converter.encode({ result: stored instanceof Promise ? await stored : stored });
    await this.act(activity, async (call, found) => {
      if (!isIgnored(found)) await changeAttempt(call, found, (current) => ended(current, outcome), true);
    });
  }

  /** Fails the attempt. The activity's retry policy decides whether there is another. */
  async fail(activity: Uint8Array | FullActivityId, error: unknown): Promise<void> {
    const { converter, identity } = this.core;
    const failure = await converter.encode(converter.toFailure(ensureTemporalFailure(error)));
    await this.act(activity, async (call, found) => {
      const { task } = found;
      if (isIgnored(found)) return;
      // A dead letter needs the arguments, whose blob is removed as soon as the activity has ended.
      if (task.argsBlob) task.args = await withRetries(call.storeRetry, () => call.mesh.tasks.loadArgs(task.argsBlob!));
      const { outcome, attempt } = await changeAttempt(call, found, (current) =>
        failed(task, current, failure, enderOf(found, current, identity), call.mesh.clock.now()),
      );
      if (!outcome?.failure || !['MAXIMUM_ATTEMPTS_REACHED', 'TIMEOUT'].includes(outcome.retryState)) return;
      await fileFailedActivity({ ...call, taskQueue: queueOf(task) }, task, attempt, failure);
    });
  }

  /**
   * Says that the attempt is alive, and stores `details` for the next one.
   *
   * @throws {ActivityCancelledError} If the workflow has asked the activity to stop.
   */
  async heartbeat(activity: Uint8Array | FullActivityId, details?: unknown): Promise<void> {
    const { converter } = this.core;
    const said =
      details === undefined ? {} : await converter.encode({ heartbeat: converter.toStored(details, 'details') });
    await this.act(activity, async (call, found) => {
      const beat = (current: Progress): Progress => ({ ...current, ...said, heartbeatAtMs: call.mesh.clock.now() });
      if (found.isAbandoned || (await changeAttempt(call, found, beat)).cancelRequested) {
        throw new ActivityCancelledError('cancelled');
      }
    });
  }

  /** Says that the activity has stopped, as its workflow asked. */
  async reportCancellation(activity: Uint8Array | FullActivityId, details?: unknown): Promise<void> {
    const { converter, identity } = this.core;
    const cancellation = new CancelledFailure('Activity cancelled', details === undefined ? [] : [details]);
    const failure = await converter.encode(converter.toFailure(cancellation));
    await this.act(activity, async (call, found) => {
      if (isIgnored(found)) return;
      await changeAttempt(call, found, (current) => {
        const outcome = {
          failure,
          retryState: 'CANCEL_REQUESTED',
          identity: enderOf(found, current, identity),
        } as const;
        if (current.cancelRequested) return ended(current, outcome);
        throw new ActivityCompletionError('The workflow has not asked to cancel the activity. Use fail() to end it.');
      });
    });
  }

  private act(
    activity: Uint8Array | FullActivityId,
    work: (call: Call, found: Located) => Promise<void>,
  ): Promise<void> {
    return this.core.call(async (call) => work(call, await withRetries(call.storeRetry, () => locate(call, activity))));
  }
}

/** An abandoned activity has no record to check a poller's claim against, so a poller is refused. */
function isIgnored({ isAbandoned = false, claimId }: Located): boolean {
  if (isAbandoned && claimId !== undefined) throw activityNotFound('its workflow has cancelled it');
  return isAbandoned;
}

/** For a poller's attempt, this client only passes the call on. */
function enderOf({ claimId }: Located, current: Progress, own: string): string {
  return (claimId && current.identity) || own;
}

function ended({ attempt, dueAtMs }: Progress, outcome: ActivityOutcome): Progress {
  return { state: 'done', attempt, dueAtMs, outcome };
}

function failed(task: Task, current: Progress, failure: StoredFailure, identity: string, nowMs: number): Progress {
  const { attempt, heartbeat, cancelRequested } = current;
  const policy = task.settings.retry ?? {};
  const times = { nowMs, firstScheduledAtMs: task.scheduledAtMs, deadlineMs: deadlineOf(task) };
  const decision = decideRetry({ policy, attempt, failure, ...times });
  if ('retryState' in decision) return ended(current, { failure, identity, ...decision });
  if (cancelRequested) return ended(current, { failure, identity, retryState: 'CANCEL_REQUESTED' });
  return { ...waitAfter(current, failure, nowMs, decision.retryAtMs), heartbeat };
}
