import type { Context } from '../../sdk/activity/context';
import type { Sender } from '../../access/sender';
import type { Client } from '../../sdk/client/client';
import type { Logger } from '../../base/logger';
import type { NodeObserver } from '../observer';
import type { SessionRequest } from '../../features/sessions/request';
import type { Converter } from '../../payload/converter';
import type { ThrottleGate } from '../../quorum/throttle-gate';
import type { Mesh } from '../../storage/mesh';
import type { StoreRetryPolicy } from '../../storage/retries';
import type { Steps } from '../../sandbox/bundler/directives/load-steps';
import type { ActivityInterceptorsFactory } from './interceptors';
import type { RunningActivities } from './running';

/** What the activities of one worker share. */
export interface ActivityHost {
  readonly mesh: Mesh;
  readonly taskQueue: string;
  readonly identity: string;
  readonly converter: Converter;
  readonly logger: Logger;
  readonly sender: Sender;
  readonly observer?: NodeObserver;
  readonly storeRetry: StoreRetryPolicy;
  readonly functions: ReadonlyMap<string, (...args: unknown[]) => unknown>;
  /** Set on a node that runs the steps of deployed versions. */
  readonly loadSteps?: (version: string) => Promise<Steps>;
  readonly interceptors: readonly ActivityInterceptorsFactory[];
  readonly heartbeatThrottle: { defaultMs: number; maxMs: number };
  readonly running: RunningActivities;
  readonly throttleGate: ThrottleGate;
  readonly counts: { activitiesStarted: number; activitiesFailed: number };
  /** Set once this login has been refused a run's record. */
  mustAskOwners?: true;
  client(): Client;
  /** The function of a session's own activity. */
  hostSession(context: Context, request: SessionRequest): Promise<never>;
  /** Once set, no attempt begins. */
  isStopping: boolean;
}
