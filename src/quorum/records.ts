// Nodes and versions as they are stored and sent between nodes, with their times in ms. `descriptions.ts` gives users
// the public forms.
import type { Throttle } from '../storage/control';
import type { Deployment, NodeRecord, NodeReport } from './types';

export interface StoredNode extends Omit<NodeRecord, 'startTime' | 'startedAtMs'> {
  startedAtMs: number;
}

export interface SentReport extends StoredNode, Omit<NodeReport, keyof NodeRecord | 'currentTime' | 'throttles'> {
  throttles: Throttle[];
  /** The node's clock as it answered. Unset for an older release. */
  nowMs?: number;
}

export interface StoredSilentNode extends StoredNode {
  state: 'silent';
  lastSeenAtMs: number;
}

export type KnownNode = SentReport | StoredSilentNode;

export interface StoredDeployment extends Omit<Deployment, 'deployedTime' | 'deployedAtMs'> {
  deployedAtMs: number;
}
