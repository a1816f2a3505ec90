import { type ActivityOptions, msToNumber } from '../../sdk/common';
import type { WorkerOptions, WorkerPlugin } from '../../sdk/worker';
import {
  keepOpen,
  now,
  proxyActivities,
  publishResult,
  scheduleActivity,
  upsertMemo,
  workflowInfo,
} from '../../sdk/workflow';
import { show } from './checks';
import { cronWorkflow } from './cron';
import { executeCall, ownFailure } from './execute-call';
import { joinActivities, joinWorkflow } from './join';
import { callMemoOf, keepCallMemo, toMemo } from './memo';
import { CRON_WORKFLOW, JOIN_WORKFLOW, nameOf, ONCE_ACTIVITY } from './names';
import { onceActivity } from './once';
import type { AnyFunction, ConnectOptions } from './types';

const DEFAULT_RETRY = { maximumAttempts: 3, backoffCoefficient: 2 };
const DEFAULT_MAXIMUM_INTERVAL_MS = 30_000;
const FIXED = ['taskQueue', 'connection', 'address', 'namespace', 'dataConverter', 'roles'];

/** The worker of one topic. Each has a task queue of its own, so a call goes only where its function is. */
export function workerOptions(topic: string, fn: AnyFunction, options: ConnectOptions): WorkerOptions {
  const name = nameOf(topic);
  if (typeof fn !== 'function')
    throw new TypeError(`connect() needs a function for ${show(topic)}, but got ${show(fn)}.`);
  // A worker ignores keys that it does not know, unless they come with this mark.
  const { durable, retry, startToCloseTimeout, ...rest } = { ...options, [Symbol.for('jetmesh.strictOptions')]: true };
  const fixed = FIXED.find((key) => (rest as Record<string, unknown>)[key] !== undefined);
  if (fixed)
    throw new TypeError(`connect() has no option "${fixed}": that follows from the topic and from new Calls().`);
  if (durable && (retry ?? startToCloseTimeout) !== undefined) {
    throw new TypeError('A durable function has no retry or startToCloseTimeout. Give them to its activities.');
  }

  const settings = activityOptions(options);
  const attempt = (args: unknown[]): Promise<unknown> => ownFailure(scheduleActivity(name, args, settings));
  const workflows = {
    [name]: durable ? durableWorkflow(fn) : plainWorkflow(attempt),
    [CRON_WORKFLOW]: cronWorkflow(durable ? (args) => executeCall(topic, args) : attempt),
    [JOIN_WORKFLOW]: joinWorkflow,
  };
  const activities = { ...joinActivities, ...(durable ? { [ONCE_ACTIVITY]: onceActivity } : { [name]: fn }) };
  const plugin: WorkerPlugin = {
    name: 'jetmesh/call',
    configureWorker: (given) => ({
      ...given,
      workflows: { ...given.workflows, ...workflows },
      activities: { ...given.activities, ...activities },
      interceptors: { ...given.interceptors, workflow: [...(given.interceptors?.workflow ?? []), keepCallMemo] },
    }),
  };
  return { ...rest, taskQueue: name, plugins: [...(rest.plugins ?? []), plugin] };
}

function activityOptions({ retry, startToCloseTimeout = '10 minutes' }: ConnectOptions): ActivityOptions {
  const maximumInterval = Math.max(
    DEFAULT_MAXIMUM_INTERVAL_MS,
    msToNumber(retry?.initialInterval ?? 0, 'initialInterval'),
  );
  const settings = { startToCloseTimeout, retry: { ...DEFAULT_RETRY, maximumInterval, ...retry } };
  // Called only to validate, so that bad options throw now and not at the first call.
  proxyActivities(settings);
  return settings;
}

function plainWorkflow(attempt: (args: unknown[]) => Promise<unknown>): AnyFunction {
  return async (...args: unknown[]): Promise<unknown> => answer(await attempt(args));
}

function durableWorkflow(fn: AnyFunction): AnyFunction {
  const workflow = async (...args: unknown[]): Promise<unknown> => answer(await fn(...args));
  // A worker retries paused runs when the source text of its workflows changes. The wrapper's own text never does, so
  // it reports the text of the user's function.
  return Object.assign(workflow, { toString: () => String(fn) });
}

/** Publishes the result to callers now, although the run may stay open for its ttl or its threads. */
function answer(result: unknown): unknown {
  const memo = callMemoOf(workflowInfo());
  const { ttl } = memo;
  upsertMemo(toMemo({ ...memo, returnedAtMs: now() }));
  publishResult(result);
  if (ttl !== undefined) keepOpen(ttl === 'infinity' ? undefined : ttl);
  return result;
}
