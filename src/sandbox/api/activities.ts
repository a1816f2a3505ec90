import { ValueError } from '../../base/errors';
import { checkName, MAX_PENDING_ACTIVITIES } from '../../base/limits';
import type { ActivityOutcome, ActivitySettings } from '../../engine/events';
import {
  type ActivityOptions,
  compileActivityOptions,
  type LocalActivityOptions,
} from '../../engine/options/activity-options';
import { inheritFairness } from '../../engine/options/priority';
import type { ActivityFunction, UntypedActivities } from '../../model/definitions';
import { ActivityFailure, CancelledFailure, storedFormOf, withStoredForm } from '../../model/failures';
import { intercept } from '../../model/interception';
import { storeHeaders } from '../../payload/headers';
import type { CancellationScope } from '../execution/cancellation-scope';
import { currentRun, currentScope } from '../execution/context';
import type { ActivityInput } from '../execution/interceptors';
import type { LiveRun } from '../execution/live-run';

type Proxied<F extends (...args: any[]) => unknown, Options> = F & {
  /** Calls the activity with some options replaced. */
  executeWithOptions(options: Options, args: Parameters<F>): ReturnType<F>;
};

type InterfaceFor<Activities, Options> = {
  [Name in keyof Activities]: Activities[Name] extends ActivityFunction
    ? Proxied<Activities[Name], Options>
    : Activities[Name] extends (...args: infer Args) => infer Result
      ? Proxied<(...args: Args) => Promise<Awaited<Result>>, Options>
      : never;
};

/** What `proxyActivities()` gives: each activity as an async function that also has `executeWithOptions`. */
export type ActivityInterfaceFor<Activities> = InterfaceFor<Activities, ActivityOptions>;
/** What `proxyLocalActivities()` gives: each activity as an async function that also has `executeWithOptions`. */
export type LocalActivityInterfaceFor<Activities> = InterfaceFor<Activities, LocalActivityOptions>;

/**
 * Gives functions that schedule the activities of their names, to run on any worker of the task queue. An activity runs
 * at least once, and its result is recorded once. A run may have 50,000 activities pending.
 *
 * @example const { charge } = proxyActivities<typeof activities>({ startToCloseTimeout: '30s' });
 */
export function proxyActivities<A = UntypedActivities>(options: ActivityOptions): ActivityInterfaceFor<A> {
  return proxy(options, false) as ActivityInterfaceFor<A>;
}

/**
 * Like `proxyActivities`, but the activities run in the process that holds the workflow, with no task message.
 * Each result is stored before the workflow goes on. Throttles, fairness and heartbeats do not apply.
 */
export function proxyLocalActivities<A = UntypedActivities>(
  options: LocalActivityOptions,
): LocalActivityInterfaceFor<A> {
  return proxy(options, true) as LocalActivityInterfaceFor<A>;
}

/** Schedules one activity by its name, as a function from `proxyActivities()` does, and resolves to its result. */
export function scheduleActivity<R>(activityType: string, args: any[], options: ActivityOptions): Promise<R> {
  return schedule(activityType, args, options, compileActivityOptions(options, false)) as Promise<R>;
}

/**
 * Runs one local activity by its name, as a function from `proxyLocalActivities()` does, and resolves to its result.
 */
export function scheduleLocalActivity<R>(activityType: string, args: any[], options: LocalActivityOptions): Promise<R> {
  return schedule(activityType, args, options, compileActivityOptions(options, true)) as Promise<R>;
}

function proxy(options: ActivityOptions, local: boolean): object {
  const settings = compileActivityOptions(options, local);
  return new Proxy(
    {},
    {
      get(_, activityType) {
        if (typeof activityType !== 'string') return undefined;
        const call = (...args: unknown[]): Promise<unknown> => schedule(activityType, args, options, settings);
        call.executeWithOptions = (overrides: ActivityOptions, args: unknown[]): Promise<unknown> => {
          const retry = (options.retry ?? overrides.retry) && { ...options.retry, ...overrides.retry };
          const merged = { ...options, ...overrides, retry };
          return schedule(activityType, args, merged, compileActivityOptions(merged, local));
        };
        return call;
      },
    },
  );
}

function schedule(
  activityType: string,
  args: unknown[],
  options: ActivityOptions,
  settings: ActivitySettings,
): Promise<unknown> {
  const run = currentRun('An activity proxy');
  const input: ActivityInput = { activityType, args, options, headers: {}, seq: run.nextSeq('activity') };
  if (run.outbound.length === 0) return run.watch(emitActivity(run, input, settings));
  const local = settings.local === true;
  const emit = (final: ActivityInput): Promise<unknown> =>
    emitActivity(run, final, compileActivityOptions(final.options, local));
  return run.watch(intercept(run.outbound, local ? 'scheduleLocalActivity' : 'scheduleActivity', emit)(input));
}

export function emitActivity(run: LiveRun, input: ActivityInput, settings: ActivitySettings): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const scope = currentScope('An activity proxy');
    if (scope.cancellation) throw scope.cancellation;
    for (let around: CancellationScope | undefined = scope; around; around = around.parent) {
      const router = around.activityRouter;
      if (router?.takes(settings))
        return resolve(router.schedule(settings, (routed) => emitActivity(run, input, routed)));
    }
    if (run.activities.size >= MAX_PENDING_ACTIVITIES) {
      throw new ValueError(
        `A run may have at most ${MAX_PENDING_ACTIVITIES} pending activities. Work in batches, or use child workflows.`,
      );
    }
    const { activityType, options } = input;
    const { activityId } = options;
    // An interceptor may have delayed this call or made it twice, and the journal needs `seq` to rise.
    const seq = input.seq > run.lastScheduledActivity ? input.seq : run.nextSeq('activity');
    run.emit({
      type: 'activityScheduled',
      seq,
      activityType: checkName(activityType, 'The activity type'),
      activityId: activityId === undefined ? undefined : checkName(activityId, 'activityId'),
      args: run.converter.toStoredList(input.args, 'args'),
      headers: storeHeaders(input.headers),
      settings: settings.local ? settings : inheritFairness(settings, run.started.spec),
    });
    run.lastScheduledActivity = seq;

    const fail = (cause: Error, { retryState, identity }: Omit<FailedOutcome, 'failure'>, message: string): void => {
      if (settings.local) return reject(cause);
      const id = activityId ?? String(seq);
      const error = new ActivityFailure(message, activityType, id, retryState, identity, cause);
      const activityFailureInfo = { activityType, activityId: id, retryState, identity };
      reject(withStoredForm(error, { message, activityFailureInfo, cause: storedFormOf(cause) }));
    };
    const stopListening = scope.onCancel(() => {
      if (!run.activities.has(seq)) return;
      if (options.cancellationType !== 'ABANDON') run.emit({ type: 'activityCancelRequested', seq });
      if (settings.awaitsCancel) return;
      run.activities.delete(seq);
      fail(new CancelledFailure('Activity cancelled'), { retryState: 'CANCEL_REQUESTED' }, 'Activity cancelled');
    });
    run.activities.set(seq, ({ outcome }) => {
      stopListening();
      if (outcome.failure) fail(run.converter.fromFailure(outcome.failure), outcome, summarize(outcome));
      else resolve(run.converter.fromStored(outcome.result));
    });
  });
}

type FailedOutcome = Extract<ActivityOutcome, { retryState: unknown }>;

function summarize({ failure }: FailedOutcome): string {
  if (failure.timeoutFailureInfo) return 'Activity task timed out';
  return failure.canceledFailureInfo ? 'Activity cancelled' : 'Activity task failed';
}
