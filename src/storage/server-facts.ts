// What an `Inspector` learns from NATS.

/** A limit that is not set is `Infinity`. */
export interface AccountLimits {
  /** Such as `R3`. */
  tier?: string;
  bytes: number;
  maxBytes: number;
  streams: number;
  maxStreams: number;
  /** For each stream. */
  maxConsumers: number;
  /** For each consumer. */
  maxAckPending: number;
}

export interface StreamFacts {
  name: string;
  /** The server that leads the stream, and that answered. */
  leader: { name: string; version?: string; clock?: ClockLead };
  isClustered: boolean;
  replicas: number;
  /** The servers whose replicas are offline, or have been silent for seconds. */
  offline: string[];
  isInMemory: boolean;
  messages: number;
  bytes: number;
  maxBytes: number;
  /** Set for an inbox, to which senders refuse messages well before it reaches `maxBytes`. */
  usableBytes?: number;
  /** The settings, such as `max_age`, by which the stream drops old messages. */
  dropsBy: string[];
  /** How many messages each matching key has. */
  keys: Record<string, number>;
}

/** How far another clock is ahead of this process's. The time that the answer took leaves a range. */
export interface ClockLead {
  leastMs: number;
  mostMs: number;
}

/** For a clock that showed `shownMs` at some time between `askedAtMs` and `answeredAtMs`. */
export function clockLead(shownMs: number, askedAtMs: number, answeredAtMs: number): ClockLead {
  return { leastMs: shownMs - answeredAtMs, mostMs: shownMs - askedAtMs };
}
