import type { BaseClientOptions } from '../../access/core';
import { type Connection, NESTED_LOGIN_OPTIONS } from '../../access/connection';
import { type Duration, optionalMs, toMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import type { Logger } from '../../base/logger';
import { checkBoolean, choice, knownOptions, positiveInteger } from '../../base/option-checks';
import { show } from '../../base/show';
import { readSwitch } from '../../base/switches';
import type { ActivityInboundCallsInterceptor, ActivityInterceptors } from '../../node/activities/interceptors';
import type { WorkerPlan } from '../../node/plan';
import { checkRate } from '../../quorum/throttles';
import type { NodeRole } from '../../quorum/types';
import type { Sinks } from '../../sandbox/api/log';
import { NO_WEBPACK } from '../../sandbox/bundler/bundle';
import type { WorkflowSources } from '../../sandbox/bundler/workflow-code';
import type { InjectedSinkFunction } from '../../sandbox/execution/host';
import type { RunTracer } from '../../sandbox/execution/live-run';
import type { Context } from '../activity/context';
import { listActivities } from '../activity/define';
import type { IsolatedActivitiesOptions } from './isolated/options';

/** The worker's implementation of the sinks that workflow code gets from `proxySinks()`. */
export type InjectedSinks<T extends Sinks> = {
  [Group in keyof T]: { [Name in keyof T[Group]]: InjectedSinkFunction<T[Group][Name]> };
};

/** Stored with the namespace by whoever uses it first. Only `retention` and `activityLease` can be changed later. */
export interface NamespaceOptions {
  /** How long a closed run is kept. 7 days by default. */
  retention?: Duration;
  /**
   * The most nodes that can share the workflows of one task queue. By default a queue begins with 2, and gains more as
   * nodes join. In a namespace that was created without this option, it sets the number for this worker's queue.
   */
  partitions?: number;
  /** How many KV buckets hold workflows' state. 4 by default. */
  shards?: number;
  /** How long a worker may be silent before its activities go to another. 6 s by default. */
  activityLease?: Duration;
}

/** Called once per attempt. */
export type ActivityInterceptorsFactory = (context: Context) => ActivityInterceptors;

/** The interceptors of a worker's workflows and activities. */
export type WorkerInterceptors = NonNullable<WorkflowSources['interceptors']> & {
  /** Each is called once for every attempt. */
  activity?: ActivityInterceptorsFactory[];
  /** The older form of `activity`. */
  activityInbound?: ((context: Context) => ActivityInboundCallsInterceptor)[];
};

/** Temporal's settings for machinery that jetmesh does not have. They are accepted, and change nothing. */
const MEANINGLESS = [
  'maxConcurrentWorkflowTaskExecutions',
  'maxConcurrentWorkflowTaskPolls',
  'maxConcurrentActivityTaskPolls',
  'workflowTaskPollerBehavior',
  'activityTaskPollerBehavior',
  'nonStickyToStickyPollRatio',
  'stickyQueueScheduleToStartTimeout',
  'workflowThreadPoolSize',
  'tuner',
  'reuseV8Context',
  'debugMode',
  'showStackTraceSources',
] as const;

/** All of `WorkerOptions` but those that refer to a worker or to the options themselves. */
export interface WorkerSettings extends WorkflowSources, Partial<Record<(typeof MEANINGLESS)[number], unknown>> {
  /** The queue whose workflows and activities the worker takes. It needs no creating. */
  taskQueue: string;
  /** Without one, the worker makes its own to `address`, and closes it when it stops. */
  connection?: Connection;
  /** One or more NATS servers. The default is `JETMESH_ADDRESS`, or else `127.0.0.1:4222`. */
  address?: string | string[];
  /** `default` by default. */
  namespace?: string;
  /** The settings of the namespace, which all its workers share. */
  namespaceOptions?: NamespaceOptions;
  /** Shown as who ran an activity. `pid@host` by default. */
  identity?: string;
  /** An object or module whose functions are the activities, by key. */
  activities?: object;
  /** Activities to run in other processes or threads, where a timeout or a cancellation really stops them. */
  isolatedActivities?: IsolatedActivitiesOptions;
  /** What wraps the calls into and out of the worker's workflows and activities. */
  interceptors?: WorkerInterceptors;
  /** @internal Set by the plugin of `jetmesh/otel`. */
  tracer?: RunTracer;
  /** The public URL of a node's HTTP server, with which webhooks' URLs begin. `JETMESH_PUBLIC_URL` by default. */
  publicUrl?: string | (() => string | undefined);
  /** The functions that workflow code calls through `proxySinks()`. */
  sinks?: InjectedSinks<any>;
  /** The `Runtime`'s by default. */
  logger?: Logger;
  /** The worker's activity slots. It takes no task that it has no slot for. 100 by default. */
  maxConcurrentActivityTaskExecutions?: number;
  /** How many local activities run at once. 100 by default. */
  maxConcurrentLocalActivityExecutions?: number;
  /** How many waiting runs are kept in memory, to spare them a replay. 1,000 by default. */
  maxCachedWorkflows?: number;
  /** If false, each run evaluates the whole bundle but for `preloadModules`, also of a deployed version. True by default. */
  shareModules?: boolean;
  /**
   * With false, a namespace in an older stored format stays in it while this worker runs, so that the older release can
   * still be used. True by default.
   */
  upgradeFormat?: boolean;
  /**
   * Whether a worker that runs workflows answers the `api.<verb>` subjects. With `on`, the default, values that a codec
   * has encoded stay so in its replies. With `decoded`, whoever may publish to those subjects can read them.
   */
  jsonApi?: 'on' | 'off' | 'decoded';
  /** @internal For the client that answers those subjects. */
  jsonApiClient?: Pick<BaseClientOptions, 'requireAudit' | 'search'>;
  /** If false, the worker takes no tasks from the queue, and its activities only run as local ones. */
  enableNonLocalActivities?: boolean;
  /** What the node runs; by default, whatever it has code for. With `workflows` it needs none to run deployed versions. */
  roles?: NodeRole[];
  /** The most activities that this worker starts in a second. */
  maxActivitiesPerSecond?: number;
  /** The most activities that the task queue's workers with this option start in a second, together. */
  maxTaskQueueActivitiesPerSecond?: number;
  /** By workflow type or `'*'`, the names of errors that fail a run instead of pausing it. */
  workflowFailureErrorTypes?: Record<string, string[]>;
  /** How often heartbeats are stored for an activity with no `heartbeatTimeout`. 30 s by default. */
  defaultHeartbeatThrottleInterval?: Duration;
  /** The longest that a heartbeat waits to be stored, whatever the `heartbeatTimeout`. 60 s by default. */
  maxHeartbeatThrottleInterval?: Duration;
  /** How long a shutdown lets activities run before it cancels them. 0 by default. */
  shutdownGraceTime?: Duration;
  /** How long a shutdown waits in all before `run()` rejects. No limit by default. */
  shutdownForceTime?: Duration;
}

const WORKER_OPTIONS = [
  'taskQueue',
  'connection',
  'address',
  'namespace',
  'namespaceOptions',
  'identity',
  'activities',
  'isolatedActivities',
  'workflowsPath',
  'workflowBundle',
  'workflows',
  'bundlerOptions',
  'dataConverter',
  'interceptors',
  'plugins',
  'tracer',
  'publicUrl',
  'sinks',
  'logger',
  'maxConcurrentActivityTaskExecutions',
  'maxConcurrentLocalActivityExecutions',
  'maxCachedWorkflows',
  'shareModules',
  'upgradeFormat',
  'jsonApi',
  'jsonApiClient',
  'enableNonLocalActivities',
  'roles',
  'beside',
  'maxActivitiesPerSecond',
  'maxTaskQueueActivitiesPerSecond',
  'workflowFailureErrorTypes',
  'defaultHeartbeatThrottleInterval',
  'maxHeartbeatThrottleInterval',
  'shutdownGraceTime',
  'shutdownForceTime',
  ...MEANINGLESS,
];
const USE_DEPLOYMENTS = 'Use patched(), or deployed versions.';
const checkWorker = lenientOptions('Worker.create()', WORKER_OPTIONS, {
  related: [
    'maxConcurrentNexusTaskExecutions',
    'maxConcurrentNexusTaskPolls',
    'nexusTaskPollerBehavior',
    'enableSDKTracing',
    'maxEagerActivityReservationsPerWorkflowTask',
  ],
  nested: NESTED_LOGIN_OPTIONS,
  refused: {
    useVersioning: USE_DEPLOYMENTS,
    workerDeploymentOptions: USE_DEPLOYMENTS,
    nexusServices: 'Use child workflows or activities.',
    codecHeaders: 'Headers are stored in the clear, so encrypt them in the interceptor that sets them.',
  },
});
const checkNamespace = knownOptions('namespaceOptions', ['retention', 'partitions', 'shards', 'activityLease']);
const checkInterceptors = knownOptions('interceptors', ['activity', 'activityInbound', 'workflowModules', 'workflow']);
const checkBundler = lenientOptions('bundlerOptions', ['ignoreModules', 'preloadModules'], { refused: NO_WEBPACK });

/**
 * Checks a worker's options, and fills in their defaults. `steps` are those of the worker's own bundle, once that is
 * loaded. An activity of the same name replaces one.
 * @internal
 */
export function planWorker(
  options: WorkerSettings,
  steps?: WorkerPlan['activities'],
  isolated?: WorkerPlan['activities'],
): WorkerPlan {
  checkWorker(options);
  const { namespaceOptions = {}, interceptors = {}, bundlerOptions = {}, maxCachedWorkflows = 1_000 } = options;
  checkNamespace(namespaceOptions);
  checkInterceptors(interceptors);
  checkBundler(bundlerOptions);
  checkByName(options.activities, 'activities', "Import their file with `import * as activities from './activities'`.");
  checkByName(options.workflows, 'workflows', 'Give a file as workflowsPath.');
  if (interceptors.workflow?.length && !options.workflows) {
    throw new TypeError('interceptors.workflow needs workflows. For bundled code, use interceptors.workflowModules.');
  }
  const taskQueue = checkName(options.taskQueue, 'taskQueue');
  const activities = new Map([...(steps ?? []), ...listActivities(options.activities ?? {}), ...(isolated ?? [])]);
  const { roles } = options;
  const isRole = (role: unknown): boolean => role === 'workflows' || role === 'activities';
  if (roles !== undefined && !(Array.isArray(roles) && roles.length > 0 && roles.every(isRole))) {
    throw new ValueError(`roles must list 'workflows', 'activities' or both, but is ${show(roles)}.`);
  }
  const runsWorkflows =
    roles?.includes('workflows') ?? !!(options.workflows || options.workflowsPath || options.workflowBundle);
  const mayTakeTasks =
    readSwitch(options.enableNonLocalActivities, true) !== false && roles?.includes('activities') !== false;
  const runsSteps = mayTakeTasks && !!(options.workflowsPath || options.workflowBundle);
  // With both roles it needs no code of its own, since a deployed version brings its steps.
  const takesTasks = mayTakeTasks && (activities.size > 0 || (runsWorkflows && roles !== undefined));
  const ownRate = checkRate(options.maxActivitiesPerSecond, 'maxActivitiesPerSecond');
  if (activities.size === 0 && !options.isolatedActivities && !runsWorkflows && (steps || !runsSteps)) {
    throw new TypeError(
      'A worker needs something to run. Give it activities, workflowsPath, workflowBundle or workflows.',
    );
  }
  if (!Number.isInteger(maxCachedWorkflows) || maxCachedWorkflows < 0) {
    throw new ValueError(`maxCachedWorkflows must be a whole number, 0 or more, but is ${maxCachedWorkflows}.`);
  }
  checkBoolean(options.shareModules, 'shareModules');
  checkBoolean(options.upgradeFormat, 'upgradeFormat');
  choice(options.jsonApi, 'jsonApi', { on: 'on', off: 'off', decoded: 'decoded' });
  const slots = positiveInteger(
    options.maxConcurrentActivityTaskExecutions,
    'maxConcurrentActivityTaskExecutions',
    100,
  );
  return {
    taskQueue,
    settings: {
      retentionMs: optionalMs(namespaceOptions.retention, 'retention'),
      activityLeaseMs: optionalMs(namespaceOptions.activityLease, 'activityLease'),
      partitions: namespaceOptions.partitions,
      shards: namespaceOptions.shards,
    },
    activities,
    activityInterceptors: [
      ...(interceptors.activity ?? []),
      ...(interceptors.activityInbound ?? []).map((create) => (context: Context) => ({ inbound: create(context) })),
    ],
    runsWorkflows,
    runsSteps,
    limits: {
      delay: ownRate && 1_000 / ownRate,
      rate: checkRate(options.maxTaskQueueActivitiesPerSecond, 'maxTaskQueueActivitiesPerSecond'),
    },
    activitySlots: takesTasks ? slots : 0,
    localActivitySlots: positiveInteger(
      options.maxConcurrentLocalActivityExecutions,
      'maxConcurrentLocalActivityExecutions',
      100,
    ),
    maxCachedWorkflows,
    heartbeatThrottle: {
      defaultMs: optionalMs(options.defaultHeartbeatThrottleInterval, 'defaultHeartbeatThrottleInterval') ?? 30_000,
      maxMs: optionalMs(options.maxHeartbeatThrottleInterval, 'maxHeartbeatThrottleInterval') ?? 60_000,
    },
    upgradesFormat: options.upgradeFormat !== false,
    graceMs: toMs(options.shutdownGraceTime ?? 0, 'shutdownGraceTime'),
    forceMs: optionalMs(options.shutdownForceTime, 'shutdownForceTime'),
  };
}

/** The keys are the types, so an array would serve its functions as "0" and "1". */
function checkByName(functions: unknown, option: string, remedy: string): void {
  if (!functions || (typeof functions !== 'string' && !Array.isArray(functions))) return;
  throw new TypeError(`${option} must be an object of functions by name, but is ${show(functions)}. ${remedy}`);
}

/** The options that are set, and that only matter when the worker does the bundling. */
export function shadowedByBundle({
  workflowBundle,
  workflowsPath,
  bundlerOptions,
  interceptors,
}: WorkerSettings): string[] {
  const given = {
    workflowsPath,
    bundlerOptions,
    'interceptors.workflowModules': interceptors?.workflowModules?.length,
  };
  return Object.entries(given).flatMap(([name, value]) => (workflowBundle && value ? name : []));
}
