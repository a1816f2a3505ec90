export const STALL_CAUSES = ['disconnected', 'consumer', 'disabled', 'full', 'refused', 'unavailable'] as const;

/**
 * What keeps a node from its work.
 *
 * - `disconnected`: the node has no connection to NATS.
 * - `consumer`: NATS refuses to create one of its consumers, or refuses its pulls.
 * - `disabled`: the server has disabled a stream after a write error.
 * - `full`: the server, the account or a stream has no room.
 * - `refused`: NATS refuses a call, as for lack of a permission.
 * - `unavailable`: a call or a pull has had no answer for longer than an election takes.
 */
export type StallCause = (typeof STALL_CAUSES)[number];

/** Why a node cannot do some of its work. The node keeps trying, and goes on once the cause is gone. */
export interface Stall {
  cause: StallCause;
  /** Names the stream or consumer, and the remedy. */
  message: string;
}
