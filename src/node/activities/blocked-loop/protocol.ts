import type { Settings } from '../../../storage/settings';
import type { SecondConnection } from '../../../storage/store';

/** How often the main thread shows that its event loop turns, and how often the lease thread looks. */
export const TICK_MS = 100;

/** What the lease thread needs to speak for one node. */
export interface NodeFacts {
  nodeId: string;
  namespace: string;
  taskQueue: string;
  settings: Settings;
  connection: SecondConnection;
  quarantineMark: string | undefined;
}

export interface ThreadData {
  /** The buffer of the `LoopState`. */
  state: SharedArrayBuffer;
  /** The expression that makes the main thread note what it is running. Unset if jetmesh is not on the main thread. */
  interruption: string | undefined;
}

/** What changes too seldom to need shared memory. `node` is the number that the node's rows carry. */
export type ToThread =
  | { kind: 'page'; page: SharedArrayBuffer }
  | { kind: 'join'; node: number; facts: NodeFacts }
  /** The records of the mesh-wide concurrency limits in which the node may hold slots. */
  | { kind: 'limits'; node: number; keys: string[] }
  | { kind: 'lease'; node: number; leaseMs: number }
  /** Another node is asking about an attempt, and would not wait for the thread to connect once a block begins. */
  | { kind: 'connect' }
  | { kind: 'leave'; node: number };

export interface FromThread {
  node: number;
  trouble: string;
}
