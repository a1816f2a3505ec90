import type { AccessFeature } from '../../access/feature-access';
import type { Access } from '../../access/sender';
import type { Logger } from '../../base/logger';
import type { Task } from '../../engine/task';
import type { RecordMetric } from '../../model/metric-meter';
import type { Converter } from '../../payload/converter';
import type { ThrottleGate } from '../../quorum/throttle-gate';
import type { Steps } from '../../sandbox/bundler/directives/load-steps';
import type { QueueConverters } from '../converters/queue-converters';
import type { NodeHealth } from '../health/node-health';
import type { NodeMemory } from '../memory';
import type { NodeObserver } from '../observer';
import type { LoopWatch } from './blocked-loop/loop-watch';
import type { AttemptContext, ContextSource, NodeClient } from './context';
import type { ReleasedLane } from './dispatch/released-lane';
import type { ActivityInterceptors } from './interceptors';
import type { ActivityIsolation } from './isolation';
import type { Pollers } from './polled/pollers';
import type { RunningActivities } from './running';

/** An activity that jetmesh itself implements. It may run more than once, and must then change nothing more. The run and `activityId` identify the call. */
export type BuiltInStep = (host: ActivityHost, context: AttemptContext, ...args: any[]) => unknown;

/** Records that an attempt stores besides its outcome. The run removes them when it expires. */
export interface AttemptExtension {
  /** Awaited before the attempt's outcome is reported. A rejection turns a success into a failure. */
  flush(): Promise<void>;
}

export interface ExtendedAttempt {
  readonly task: Task;
  readonly attempt: number;
  /** Whether this process knows that the run no longer waits for the attempt. */
  isOver(): boolean;
}

/** What a feature adds to the running of activities. */
export interface ActivityFeature extends AccessFeature {
  /** By type, the activities that the feature implements on every worker. */
  readonly activities?: Record<string, BuiltInStep>;
  /** By name, what an activity's code can ask its context for. Each is made at its first use in an attempt. */
  readonly attemptExtensions?: Record<string, (host: ActivityHost, attempt: ExtendedAttempt) => AttemptExtension>;
}

/** What the activities of one worker share. */
export interface ActivityHost extends Access {
  readonly features: readonly ActivityFeature[];
  readonly taskQueue: string;
  readonly identity: string;
  readonly converter: Converter;
  readonly converters: QueueConverters;
  readonly logger: Logger;
  readonly observer?: NodeObserver;
  readonly health: NodeHealth;
  readonly functions: ReadonlyMap<string, (...args: unknown[]) => unknown>;
  /** Set on a node that runs the steps of deployed versions. */
  readonly loadSteps?: (version: string) => Promise<Steps>;
  readonly interceptors: readonly ((context: any) => ActivityInterceptors)[];
  readonly heartbeatThrottle: { defaultMs: number; maxMs: number };
  /** Set if some of the functions run in other processes or threads. */
  readonly isolation?: ActivityIsolation;
  /** Set on a node that has no functions, and gives its tasks to programs that poll for them. */
  readonly pollers?: Pollers;
  readonly memory: NodeMemory;
  readonly running: RunningActivities;
  /** Unset where no other thread can reach the store, as in the simulator. */
  readonly loopWatch?: LoopWatch;
  readonly throttleGate: ThrottleGate;
  /** Set on a worker that has activity slots. */
  released?: ReleasedLane;
  readonly counts: { activitiesStarted: number; activitiesFailed: number };
  /** Set once this login has been denied a read of a run. From then on, the worker asks the runs' owners instead. */
  mustAskOwners?: true;
  client(): NodeClient;
  /** Unset while metrics are off. */
  readonly recordMetric?: RecordMetric;
  createContext(source: ContextSource): AttemptContext;
  /** Once set, no attempt begins. */
  isStopping: boolean;
}
