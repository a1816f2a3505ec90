import type { Duration } from '../base/duration';
import type { Throttle, ThrottleTarget } from '../storage/control';

export type { Throttle, ThrottleTarget };

export type NodeRole = 'workflows' | 'activities';

/** What is known of a node even when it does not answer. */
export interface NodeRecord {
  id: string;
  identity: string;
  host: string;
  pid: number;
  roles: NodeRole[];
  taskQueues: string[];
  startedAtMs: number;
}

export interface NodeReport extends NodeRecord {
  state: 'running' | 'draining';
  /** Of the code that ships with the node. */
  workflowTypes: string[];
  activityTypes: string[];
  /** The deployed versions that it has in memory. */
  versions: string[];
  partitions: number[];
  slots: { used: number; total: number };
  /** Attempts since it started, without local activities; and the workflows in its memory now. */
  counts: { activitiesStarted: number; activitiesFailed: number; cachedWorkflows: number };
  /** Of its process, in bytes. */
  memory: { rss: number; heapUsed: number };
  throttles: Throttle[];
}

/** A node that has neither stopped cleanly nor answered. It drops off the list within a minute of its last sign. */
export interface SilentNode extends NodeRecord {
  state: 'silent';
  lastSeenAtMs: number;
}

export type NodeInfo = NodeReport | SilentNode;

export interface ThrottleOptions extends ThrottleTarget {
  pause?: boolean;
  /** What each node leaves between the starts of two activities. */
  delay?: Duration;
  /** Starts per second, on all nodes together. */
  rate?: number;
  /** Activities running at once, on all nodes together. */
  concurrency?: number;
  /** After this long the throttle lifts by itself. */
  expiresIn?: Duration;
}

/** An order is stored whatever this says. A node that did not confirm catches up from the store. */
export interface Confirmation {
  /** Ids of the nodes concerned that now obey it. */
  confirmed: string[];
  unconfirmed: string[];
  warnings: string[];
}

/** One version is active in each scope. */
export interface VersionScope {
  /** Limits the version to one task queue. Without it, the version serves its workflow types on every queue. */
  taskQueue?: string;
  /** A version replaces only those of its own app. Give different apps different workflow types. */
  app?: string;
}

export interface DeployOptions extends VersionScope {
  version: string;
  workflowsPath?: string;
  /** What `bundleWorkflowCode` made. Needed for interceptors and custom converters. */
  workflowBundle?: { code: string };
}

export interface Deployment extends VersionScope {
  version: string;
  /** SHA-256 of the bundle. */
  digest: string;
  workflowTypes: string[];
  deployedAtMs: number;
}

export interface VersionInfo extends Deployment {
  state: 'active' | 'ramping' | 'inactive';
  /** Its share of new runs. */
  percent: number;
  openRuns: number;
}

export interface ActivateOptions {
  /** The percentage of new runs that it takes. The active version keeps the rest. 100 by default. */
  ramp?: number;
  /** Replays up to this many open runs on the version first, and refuses if any does not match. */
  replay?: number;
}

export interface Activation extends Confirmation {
  version: string;
  percent: number;
  replayed: number;
}

export interface ReplayMismatch {
  workflowId: string;
  runId: string;
  message: string;
}
