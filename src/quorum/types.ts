import type { Duration } from '../base/duration';
import type { Stall } from '../model/stalls';
import type { ThrottleTarget } from '../storage/control';
import type { KeyBacklog } from '../storage/dispatch-messages';

export type { KeyBacklog, ThrottleTarget };

/** A limit on the activities of a target. */
export interface Throttle extends ThrottleTarget {
  pause?: true;
  /** The ms that each node leaves between the starts of two activities. */
  delay?: number;
  /** Starts per second, on all nodes together. */
  rate?: number;
  /** Activities running at once, on all nodes together. */
  concurrency?: number;
  /** When the throttle lifts by itself. Unset if it stands until it is lifted. */
  expirationTime?: Date;
  /** @deprecated Use `expirationTime`. */
  expiresAtMs?: number;
}

/** A kind of work that a node takes. */
export type NodeRole = 'workflows' | 'activities';

/** What is known of a node even when it does not answer. */
export interface NodeRecord {
  /** Tells this node from all others, also from those with the same `identity`. */
  id: string;
  identity: string;
  host: string;
  pid: number;
  roles: NodeRole[];
  taskQueues: string[];
  /** The newest stored format that the node is ready for. Unset for a release that knows only format 1. */
  format?: number;
  /** When the node started, by its own clock. */
  startTime: Date;
  /** @deprecated Use `startTime`. */
  startedAtMs: number;
}

/** What a node says of itself in a roll call. */
export interface NodeReport extends NodeRecord {
  state: 'running' | 'draining';
  /** The workflow types of the code that the node was started with, as opposed to deployed versions. */
  workflowTypes: string[];
  activityTypes: string[];
  /** The deployed versions that the node has in memory. */
  versions: string[];
  /** The partitions of its task queue that it owns, whose workflows it runs. */
  partitions: number[];
  /** How many activities it is running, and may run at once. */
  slots: { used: number; total: number };
  /** Activity attempts since the node started, not counting local activities, and the workflows in its memory now. */
  counts: { activitiesStarted: number; activitiesFailed: number; cachedWorkflows: number };
  /** The memory use of the node's process, in bytes. */
  memory: { rss: number; heapUsed: number };
  /** The throttles that it obeys. */
  throttles: Throttle[];
  /** Why the node cannot do its work. Empty if it can. This and the next two are unset for an older release. */
  stalls?: Stall[];
  /** The node's clock as it answered. */
  currentTime?: Date;
  /** Such as `Europe/Paris`. */
  timeZone?: string;
}

/** A node that did not answer, and has not stopped cleanly. It leaves the list within a minute of `lastSeenTime`. */
export interface SilentNode extends NodeRecord {
  state: 'silent';
  /** When the node last renewed its record. */
  lastSeenTime: Date;
  /** @deprecated Use `lastSeenTime`. */
  lastSeenAtMs: number;
}

/** A node as the roll call found it. `state` tells the two kinds apart. */
export type NodeInfo = NodeReport | SilentNode;

/** The target and the limits of `client.quorum.throttle()`. */
export interface ThrottleOptions extends ThrottleTarget {
  /** Lets no activity start. Those that are running finish. */
  pause?: boolean;
  /** The time that each node leaves between the starts of two activities. */
  delay?: Duration;
  /** Starts per second, on all nodes together. */
  rate?: number;
  /** Activities running at once, on all nodes together. */
  concurrency?: number;
  /** After this long the throttle lifts by itself. */
  expiresIn?: Duration;
}

/** The activities that wait in a task queue for a slot or a throttle. Retries that are not yet due are not counted. */
export interface Backlog {
  waiting: number;
  /** The fairness keys with the most, largest first. Empty while no worker serves the task queue. */
  keys: KeyBacklog[];
}

/**
 * Which nodes have applied a change. The change is stored in any case, and a node that did not confirm it will read it
 * from the store later.
 */
export interface Confirmation {
  /** The ids of the affected nodes that have applied the change. */
  confirmed: string[];
  /** The ids of those that have not said so. */
  unconfirmed: string[];
  warnings: string[];
}

/** What a deployed version applies to. One version is active in each scope. */
export interface VersionScope {
  /** Limits the version to one task queue. Without it, the version serves its workflow types on every queue. */
  taskQueue?: string;
  /** A version replaces only those of its own app. Give different apps different workflow types. */
  app?: string;
}

/** The options of `client.quorum.deploy()`. Give `workflowsPath` or `workflowBundle`. */
export interface DeployOptions extends VersionScope {
  /** A name of your choice, which can never stand for other code. */
  version: string;
  /** A file that exports the workflows, or a folder with an index file, to bundle now. */
  workflowsPath?: string;
  /** The result of `bundleWorkflowCode`. Use it if the workflows need interceptors or custom converters. */
  workflowBundle?: { code: string };
}

/** A version of workflow code that is stored in the mesh. */
export interface Deployment extends VersionScope {
  version: string;
  /** SHA-256 of the bundle. */
  digest: string;
  workflowTypes: string[];
  /** When the version was first deployed. */
  deployedTime: Date;
  /** @deprecated Use `deployedTime`. */
  deployedAtMs: number;
}

/** A deployed version, with its share of new runs and its number of open ones. */
export interface VersionInfo extends Deployment {
  state: 'active' | 'ramping' | 'inactive';
  /** The percentage of new runs that start on this version. */
  percent: number;
  /** Set for a version of every task queue if the versions of single queues take some of its new runs first. */
  overriddenBy?: { version: string; taskQueue: string; percent: number }[];
  openRuns: number;
}

/** The options of `client.quorum.activate()`. */
export interface ActivateOptions {
  /** The percentage of new runs that start on this version. The active version keeps the rest. 100 by default. */
  ramp?: number;
  /** Replays up to this many open runs on the version first, and refuses if any does not match. */
  replay?: number;
}

/** What `client.quorum.activate()` did. */
export interface Activation extends Confirmation {
  version: string;
  /** The percentage of new runs that now start on the version. */
  percent: number;
  /** How many open runs were replayed on it first. */
  replayed: number;
}

/** An open run whose history does not fit the version that was to be activated. */
export interface ReplayMismatch {
  workflowId: string;
  runId: string;
  message: string;
}
