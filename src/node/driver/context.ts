import type { Access } from '../../access/sender';
import type { Cancel } from '../../base/clock';
import type { Logger } from '../../base/logger';
import type { Effect } from '../../engine/effects';
import type { ActivityOutcome } from '../../engine/events';
import type { Head } from '../../engine/head';
import type { OpenWork } from '../../engine/open-work';
import type { ActivityKind, Task } from '../../engine/task';
import type { Owner } from '../../engine/turn';
import type { RuntimeHost } from '../../sandbox/execution/live-run';
import type { StoreRetryPolicy } from '../../storage/retries';
import type { QueueConverters } from '../converters/queue-converters';
import type { NodeHealth } from '../health/node-health';
import type { NodeMemory } from '../memory';
import type { NodeObserver } from '../observer';
import type { DriverFeature } from './feature-driver';
import type { HeavyQueue } from './heavy-queue';
import type { WorkflowQuarantine } from './quarantine';
import type { SpentAlarms } from './spent-alarms';
import type { Terminations } from './terminations';

/**
 * Runs an attempt of a local activity, which counts as running until `report` calls `onCommitted`. A report with no
 * outcome means that the attempt never began. `lost` is how many attempts in a row have lost their node.
 */
export type RunLocalActivity = (
  task: Task,
  attempt: number,
  lost: number | undefined,
  report: (outcome: ActivityOutcome | undefined, hasRecords: true | undefined, onCommitted: () => void) => void,
) => void;

/** The activity slots of the actor's own node, or of a worker beside it. */
export interface OwnSlots {
  /** Whether `take` is likely to succeed in a moment. */
  welcomes(activity: ActivityKind): boolean;
  /** Begins the first attempt, if a slot is free. `onEnd` says whether the task is done with, or must be queued. */
  take(task: Task, onEnd: (isDone: boolean) => void): boolean;
}

/** Notices a run whose next turn does not come. */
export interface TurnWatcher {
  noteTurn(head: Head, work: OpenWork | undefined): void;
  expectTurn(workflowId: string, inMs: number): void;
}

/** What the actors of one node share. */
export interface ActorContext extends Access, Owner {
  readonly features: readonly DriverFeature[];
  readonly runtime: RuntimeHost;
  readonly converters: QueueConverters;
  readonly logger: Logger;
  readonly observer?: NodeObserver;
  readonly health: NodeHealth;
  /** Retries every failed store call, until the node stops. */
  readonly storeRetry: StoreRetryPolicy;
  readonly quarantine: WorkflowQuarantine;
  readonly terminations: Terminations;
  readonly quietRuns?: TurnWatcher;
  readonly spentAlarms: SpentAlarms;
  readonly heavyQueue: HeavyQueue;
  readonly memory: NodeMemory;
  readonly runLocalActivity: RunLocalActivity;
  /** Has the lease thread vouch for the local attempts that these effects start, until the result is called. */
  readonly holdLocalStarts?: (effects: Effect[]) => Cancel | undefined;
  /** By task queue. */
  readonly slots: ReadonlyMap<string, OwnSlots>;
  /** Whether a store call has failed just now. */
  isWaitingForStore(): boolean;
  loadVersion(version: string): Promise<RuntimeHost>;
  /** Once set, actors store what they are given, but run no more code and begin nothing new. */
  isStopping: boolean;
}
