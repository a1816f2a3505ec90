import { type Duration, optionalMs } from '../../base/duration';
import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import { choice, knownOptions } from '../../base/option-checks';
import { readSwitch } from '../../base/switches';
import { compileRetryPolicy, NESTED_RETRY_OPTIONS, type RetryPolicy } from '../../model/retry';
import type { ActivitySettings } from '../events';
import { compilePriority, type Priority } from './priority';

/**
 * What happens when the scope of an activity is cancelled.
 *
 * - `TRY_CANCEL`: the activity is asked to stop, and its promise rejects at once.
 * - `WAIT_CANCELLATION_COMPLETED`: it is asked to stop, and its promise settles as the activity does.
 * - `ABANDON`: its promise rejects at once, and the activity is not told.
 */
export const ActivityCancellationType = {
  TRY_CANCEL: 'TRY_CANCEL',
  WAIT_CANCELLATION_COMPLETED: 'WAIT_CANCELLATION_COMPLETED',
  ABANDON: 'ABANDON',
} as const;
export type ActivityCancellationType = keyof typeof ActivityCancellationType;

/** The timeouts and retries of an activity that runs on its workflow's own node. */
export interface LocalActivityOptions {
  /** Bounds one attempt. This or `scheduleToCloseTimeout` is required. */
  startToCloseTimeout?: Duration;
  /** Bounds all queueing, attempts and waits together. */
  scheduleToCloseTimeout?: Duration;
  /** Bounds each attempt's wait for a worker. It is not retried, and has no meaning for a local activity. */
  scheduleToStartTimeout?: Duration;
  /** Without one, an activity is retried for ever: after 1 s, then twice as long each time, up to 100 s. */
  retry?: RetryPolicy;
  /** The default, `TRY_CANCEL`, asks the activity to stop and rejects at once. */
  cancellationType?: ActivityCancellationType;
  /** Has no meaning here: every wait between local attempts is durable. */
  localRetryThreshold?: Duration;
  /** Has no meaning here. */
  summary?: string;
}

/** @internal */
export const STEP_VERSION = Symbol('stepVersion');

/** The timeouts, retries and routing of an activity. */
export interface ActivityOptions extends Omit<LocalActivityOptions, 'localRetryThreshold'> {
  /** The workflow's own by default. */
  taskQueue?: string;
  /** Names the activity within its run. By default it is the activity's number there, from `'1'`. */
  activityId?: string;
  /** An attempt that sends no heartbeat for this long fails, and is retried. No limit by default. */
  heartbeatTimeout?: Duration;
  /** The worker heartbeats for the activity, for as long as its event loop turns. Needs `heartbeatTimeout`. */
  autoHeartbeat?: boolean;
  /** Its place among the tasks that wait. The workflow's by default. */
  priority?: Priority;
  /** If false, the activity leaves no dead letter when it fails for good. Use it if the workflow recovers by itself. */
  deadLetter?: boolean;
  /** If false, the task goes through the queue even when the workflow's own node has a free slot for it. */
  allowEagerDispatch?: boolean;
  /** Has no meaning here. */
  versioningIntent?: string;
  /** @internal A step's deployed version. It is an option so that it passes through interceptors. */
  [STEP_VERSION]?: string;
}

const SHARED = [
  'startToCloseTimeout',
  'scheduleToCloseTimeout',
  'scheduleToStartTimeout',
  'retry',
  'cancellationType',
  'summary',
];
const DISPATCHED = [
  ...SHARED,
  'taskQueue',
  'activityId',
  'heartbeatTimeout',
  'autoHeartbeat',
  'priority',
  'deadLetter',
  'allowEagerDispatch',
  'versioningIntent',
];
const LOCAL = [...SHARED, 'localRetryThreshold'];
const leniency = { related: [...DISPATCHED, ...LOCAL], nested: NESTED_RETRY_OPTIONS };
const pickLocal = lenientOptions('A local activity', LOCAL, leniency);
const pickDispatched = lenientOptions('An activity', DISPATCHED, leniency);

/** For jetmesh's own ways to declare an activity, which no program written for Temporal uses. */
export const refuseUnknownActivityOptions = knownOptions('An activity', DISPATCHED);

export function compileActivityOptions(given: ActivityOptions, local: boolean): ActivitySettings {
  const options = (local ? pickLocal : pickDispatched)(given);
  const cancellationType = choice(options.cancellationType, 'cancellationType', ActivityCancellationType);
  const settings: ActivitySettings = {
    taskQueue: options.taskQueue === undefined ? undefined : checkName(options.taskQueue, 'taskQueue'),
    startToCloseMs: optionalMs(options.startToCloseTimeout, 'startToCloseTimeout'),
    scheduleToCloseMs: optionalMs(options.scheduleToCloseTimeout, 'scheduleToCloseTimeout'),
    scheduleToStartMs: optionalMs(options.scheduleToStartTimeout, 'scheduleToStartTimeout'),
    heartbeatMs: optionalMs(options.heartbeatTimeout, 'heartbeatTimeout'),
    autoHeartbeat: readSwitch(options.autoHeartbeat) ? true : undefined,
    retry: options.retry && compileRetryPolicy(options.retry),
    awaitsCancel: cancellationType === 'WAIT_CANCELLATION_COMPLETED' || undefined,
    ...compilePriority(options.priority),
    local: local || undefined,
    queued: readSwitch(options.allowEagerDispatch, true) === false || undefined,
  };
  if (readSwitch(options.deadLetter, true) === false) Object.assign(settings, { noDeadLetter: true });
  if (options[STEP_VERSION] !== undefined) settings.version = options[STEP_VERSION];
  if (settings.autoHeartbeat && settings.heartbeatMs === undefined) {
    throw new TypeError("autoHeartbeat needs a heartbeatTimeout to beat within. Add one, such as '30s'.");
  }
  if (settings.startToCloseMs !== undefined || settings.scheduleToCloseMs !== undefined) return settings;
  throw new TypeError(
    'Required either scheduleToCloseTimeout or startToCloseTimeout, since an activity that hangs would hold up its ' +
      "run for ever. For example: proxyActivities({ startToCloseTimeout: '1 minute' }).",
  );
}
