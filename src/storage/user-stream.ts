/** A message of a stream that is not jetmesh's own. */
export interface UserMessage {
  sequence: number;
  subject: string;
  body: Uint8Array;
  /** The NATS header block as it was sent, or empty. */
  headers: string;
  /** When the server stored it, in the server's own format. */
  time: string;
}

export interface UserStreamFacts {
  created: string;
  /** The server's time. */
  nowMs: number;
  retention: string;
  /** Unset if messages may have other subjects than those that it listens on, as in a mirror. */
  subjects?: string[];
  /** Whether it is one in which a namespace keeps its work. */
  isInternal: boolean;
  firstSequence: number;
  lastSequence: number;
}

/**
 * Reads a user's stream from its leader, without a consumer. Nothing is acknowledged, created or changed. A missing
 * stream reads as empty.
 */
export interface UserStream {
  /** Undefined if the stream does not exist. */
  describe(): Promise<UserStreamFacts | undefined>;
  /** Up to `limit` matching messages after a sequence, oldest first. `isLast` says that the stream had no more. */
  readAfter(subject: string, sequence: number, limit: number): Promise<{ messages: UserMessage[]; isLast: boolean }>;
  readAt(sequence: number): Promise<UserMessage | undefined>;
}
