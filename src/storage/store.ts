import type { Cancel } from '../base/clock';
import type { AccountLimits, StreamFacts } from './server-facts';
import type { UserStream } from './user-stream';

/**
 * Everything that the engine needs from a server, within one namespace: buckets, work queues and a message bus. On NATS
 * these are KV buckets, work-queue streams and core subjects. The interface knows nothing of workflows, so one
 * conformance suite tests both the NATS store and the in-memory store.
 *
 * Names are tokens of `A-Z a-z 0-9 _ - =`. Keys and subjects are such tokens joined by dots; a pattern may also use `*`
 * for one token and a final `>` for the rest. Callers encode users' text first. Retrying a failed call is up to the
 * caller.
 */
export interface Store {
  readonly namespace: string;
  /** The largest value or body that one message can carry. */
  readonly maxValueBytes: number;
  /**
   * Cheap, and does no I/O: a missing bucket is created by its first use. If it `belongsToTaskQueue`, only a write
   * creates it, and until then it reads as empty. The same goes for a queue.
   */
  bucket(name: string): Bucket;
  /** Cheap, and does no I/O: a missing queue or lane is created by its first use. */
  queue(name: string, options?: QueueOptions): Queue;
  /** Cheap, and does no I/O: a missing log is created, with these limits, by its first use. */
  appendLog(name: string, options: LogOptions): AppendLog;
  /** Any stream of the account, by its own name. Only a NATS server has such streams. */
  userStream?(name: string): UserStream;
  readonly bus: Bus;
  readonly isConnected: boolean;
  /** Unset if there is no server to ask. */
  readonly inspector?: Inspector;
  /** Calls back with the server's errors that fail no call, such as a denied subscription. */
  onError?(callback: (error: StoreError) => void): Cancel;
  /** Calls back when a lost connection is back, since bus messages may have been missed meanwhile. */
  onReconnect(callback: () => void): Cancel;
  /** Resolves once the server has seen everything sent so far, acks included, or the connection is known to be down. */
  flush(): Promise<void>;
  /** From now on, a missing bucket or queue is not created if the whole namespace has gone. The call is refused. */
  expectNamespace?(): void;
  /** How another thread can connect as this store has. A store that no other thread could reach lacks this. */
  secondConnection?(): SecondConnection;
}

/** Plain data, which can be sent to a thread: the connection options to try in turn, or why there are none. */
export type SecondConnection = { choices: object[] } | { obstacle: string };

export interface Entry {
  key: string;
  value: Uint8Array;
  /** Rises with every write to the bucket or queue. Never 0. */
  revision: number;
  /** Set on the marker, with an empty value, that another NATS client leaves when it deletes a key. */
  isDeleted?: true;
  /** When the server stored it. A public queue on NATS sets this. */
  storedAtMs?: number;
  /** The NATS header block of a message in a public queue. */
  headers?: string;
}

/** What buckets and queues share: both are logs of keyed entries. */
export interface Log {
  /** Creates the bucket or queue now, if it is missing. Any number of processes may do so at once. */
  ensure(): Promise<void>;
  /** Deletes the bucket or queue with all its entries. */
  destroy(): Promise<void>;
  /** The newest entry under a key, read from the leader. Only a later conditional write proves it current. */
  read(key: string): Promise<Entry | undefined>;
  /** Up to `limit` matching entries above a revision, oldest first. It may return fewer; none means the end. */
  scan(pattern: string, afterRevision: number, limit: number): Promise<Entry[]>;
  /** How many entries match. In a queue, the pattern may cover no more than a few thousand keys. */
  count(pattern: string): Promise<number>;
  /** Removes matching entries, leaving no delete marker. With `upToRevision`, later writes are kept. */
  purge(pattern: string, upToRevision?: number): Promise<void>;
}

/** A summary of a bucket's state, read from the leader. Every write or removal changes at least one field. */
export interface Survey {
  /**
   * Distinguishes the bucket from an earlier one of the same name. A bucket restored from a backup may keep its epoch,
   * and a server that restarts may give the same bucket a new one, so a change must cost no more than reading it again.
   * It is empty for one that has not been created.
   */
  epoch: string;
  lastRevision: number;
  /** When that revision was stored, in the server's own format. */
  lastWrite: string;
  /** The number of entries. */
  size: number;
}

/** A summary of a queue's state, read from the leader. */
export interface QueueSurvey extends Pick<Survey, 'epoch' | 'lastRevision'> {
  /** When that revision was stored, by the server's clock. */
  lastStoredAtMs: number;
}

/** The most subjects that a server lists in one reply. */
export const MAX_LISTED_KEYS = 100_000;

/** A key-value bucket that keeps one value per key. A key with a delete marker is absent. */
export interface Bucket extends Log {
  survey(): Promise<Survey>;
  /**
   * Rejects as `unavailable` unless the leader has heard from its quorum too lately for another to have been elected.
   * It writes nothing. Resolves to whether to read again: false if the bucket has one replica, or the login may not ask.
   * A store whose reads are never stale lacks this.
   */
  confirmLeader?(): Promise<boolean>;
  /** With `withMarkers` it reads no entry, and may count keys that have a delete marker. */
  count(pattern: string, options?: { withMarkers?: boolean }): Promise<number>;
  /** Like `scan`, but with the delete markers, for a reader that keeps a copy of the bucket. */
  changes(pattern: string, afterRevision: number, limit: number): Promise<Entry[]>;
  /** The matching keys, in no order, and perhaps with those that have a delete marker. At most `MAX_LISTED_KEYS`. */
  keys(pattern: string): Promise<string[]>;
  /**
   * Resolves to the new revision. With `revision` the write is a compare-and-set, 0 meaning that the key is absent.
   * With `ttlMs` (rounded up to whole seconds) this value vanishes by itself, unless it is replaced first.
   */
  write(key: string, value: Uint8Array, options?: { revision?: number; ttlMs?: number }): Promise<number>;
}

export interface LogLimits {
  maxAgeMs: number;
  maxBytes: number;
}

export interface LogOptions extends LogLimits {
  /** Allows `remove`. */
  isErasable?: boolean;
}

export interface AppendLogSurvey extends LogLimits {
  firstRevision: number;
  lastRevision: number;
  bytes: number;
}

/** A log whose entries cannot be changed. The oldest go once it is past either of its limits. */
export interface AppendLog extends Pick<Log, 'ensure' | 'scan'> {
  /** An entry whose `id` was seen within the duplicate window is dropped. */
  append(key: string, value: Uint8Array, id: string): Promise<void>;
  /** Is refused unless the log `isErasable`. It is no error if the entry is gone. */
  remove(revision: number): Promise<void>;
  /** Undefined if the log does not exist. This does not create it. */
  survey(): Promise<AppendLogSurvey | undefined>;
  setLimits(limits: Partial<LogLimits>): Promise<void>;
}

export interface QueueOptions {
  /** Allows `schedule`. */
  schedules?: boolean;
  /** Makes keys live under `jetmesh.<namespace>.<publicPrefix>.`, where any NATS client may publish. */
  publicPrefix?: string;
  /** Makes this the only key, and its subject `jetmesh.<namespace>.<publicKey>`. Only a write or `ensure` creates it. */
  publicKey?: string;
  /**
   * Messages whose keys begin with this token leave only by being copied to another key. So if the queue's size is
   * limited, they are refused while there is still room for the copies.
   */
  movedFrom?: string;
}

/** How long a queue remembers the `id` of a message, unless the server allows less. */
export const DUPLICATE_WINDOW_MS = 60_000;

/** A work queue: a message stays until it is acknowledged. */
export interface Queue extends Log {
  survey(): Promise<QueueSurvey>;
  /** The queue's real duplicate window. It may be unknown until `ensure` has resolved. */
  readonly duplicateWindowMs: number | undefined;
  /**
   * Resolves once the message is stored, or is dropped as a duplicate: its `id` was seen within the duplicate window,
   * or `ifAbsent` is set and a message with this key is still in the queue.
   */
  send(key: string, body: Uint8Array, options?: { id?: string; ifAbsent?: boolean }): Promise<void>;
  /** Like `send` with an `id`, and resolves to the revision of the message that has that id. */
  append(key: string, body: Uint8Array, id: string): Promise<number>;
  /** How many different keys match. Unlike `count`, it copes with any number of them. */
  countKeys(pattern: string): Promise<number>;
  /**
   * Sends `body` under `targetKey` at `atMs`, never before. Until then the schedule is an entry under `key`, which no
   * lane's pattern may match. Scheduling that key again replaces the schedule, and purging the key cancels it. `atMs`
   * must be before the year 2200.
   */
  schedule(key: string, atMs: number, targetKey: string, body: Uint8Array): Promise<void>;
  /** Gives each lane that exists this lease. */
  setLeases(leaseMs: number): Promise<void>;
  /** Removes one message, whether or not it has been delivered. It is no error if the message is gone. */
  remove(revision: number): Promise<void>;
  /**
   * Joins the competing consumers of a lane. Nothing is delivered until it is asked for. The consumer keeps trying
   * after a failure, and tells `onFailure` of each.
   */
  consume(lane: Lane, onDelivery: (delivery: Delivery) => void, onFailure?: OnRetriedFailure): Consumer;
  /** Creates the lane now, if it is missing. */
  ensureLane(lane: Lane): Promise<void>;
  /** Deletes the lane and keeps its messages. A consumer that still pulls from it creates it again. */
  removeLane(lane: Lane): Promise<void>;
  /**
   * How many of the lane's messages have never been delivered, and how many are delivered but not acknowledged.
   * For display only: the counts may trail a write that has been acknowledged. It does not create the lane.
   */
  depth(lane: Lane): Promise<{ waiting: number; unacknowledged: number }>;
}

/**
 * A part of a queue with consumers of its own: on NATS, a durable pull consumer with a subject filter. The patterns of
 * two lanes never overlap.
 */
export interface Lane {
  name: string;
  pattern: string;
  /**
   * JetStream's ack wait: a message is redelivered after this long without an `ack`, a `retry` or an `extend`. It may
   * change.
   */
  readonly leaseMs: number;
  /** A consumer's `ready` and `fetch` create the lane only once it has a message. */
  isOnDemand?: boolean;
}

/** Stands for one call through all its tries, so that a listener can tell how long it has been failing. */
export interface RetriedCall {
  /** Set once the call has succeeded or been given up. */
  isOver: boolean;
  /** Set if the call is a consumer's attempt to get messages from this lane. */
  readonly lane?: string;
}

export type OnRetriedFailure = (error: unknown, call: RetriedCall) => void;

export interface Consumer {
  /** Resolves once the lane exists. Calling this is optional, since `request` and `fetch` create the lane too. */
  ready(): Promise<void>;
  /** Set while the consumer has not joined a lane that `isOnDemand`, since it has never seen a message there. */
  readonly isDormant?: boolean;
  /** How many deliveries were asked for with `request` and have not come yet. */
  readonly outstanding: number;
  /** Asks for `count` more deliveries. The request lasts through timeouts, reconnects and elections until it is met. */
  request(count: number): void;
  /** Cancels what `request` asked for. Deliveries already on their way arrive before this resolves. Never rejects. */
  withdraw(): Promise<void>;
  /** Delivers up to `count` messages that are ready now, and resolves to how many. A failure counts as 0. */
  fetch(count: number): Promise<number>;
  /** Like `withdraw`, but permanent. Deliveries already received can still be acknowledged, retried or extended. */
  close(): Promise<void>;
}

/**
 * A message received from a queue. `ack`, `retry` and `extend` are not confirmed, so they may be lost. They also still
 * take effect after the message has been redelivered to another consumer.
 */
export interface Delivery extends Entry {
  /** A number that is unique to this delivery within the process. */
  readonly serial: number;
  /** When the server stored the message, by the server's clock. The same in every delivery. */
  storedAtMs: number;
  /** Starts at 1, and rises with every expired lease and every `retry`. */
  deliveryCount: number;
  /**
   * True if `deliveryCount` may be too low. A server that is killed forgets its latest deliveries, and a consumer that
   * is made again forgets them all. This is set for a lease's length after either may have happened.
   */
  mayBeUncounted?: boolean;
  /**
   * True if the message may have been in transit for half its lease or more, for example to a frozen process. This is
   * worked out without comparing our clock with the server's.
   */
  late: boolean;
  /** With this, a second connection can extend the lease or nak the message. */
  readonly ackSubject?: string;
  ack(): void;
  /** Naks the message, so that it is redelivered after `delayMs` of calendar time. */
  retry(delayMs?: number): void;
  /** Restarts the lease. Do not call this after `retry`, because the lease would replace the retry's delay. */
  extend(): void;
}

/** Asks NATS about itself. It creates and changes nothing. */
export interface Inspector {
  /** The server that this process is connected to. */
  readonly server: { name: string; version: string; isEmbedded: boolean; isClustered: boolean };
  /** The account's limits. An account with tiers has one set for each number of replicas. */
  account(): Promise<AccountLimits[]>;
  /** The name of the stream behind a bucket or queue. */
  nameOf(log: Log | AppendLog): string;
  /** Whether the error is that of a write to the bucket or queue. */
  concerns(error: Error, log: Log): boolean;
  /** Undefined if the stream does not exist. With a pattern, `keys` is filled in. */
  stream(log: Log | AppendLog, pattern?: string): Promise<StreamFacts | undefined>;
  /**
   * Why the server has disabled the stream, or undefined if it has not. A disabled stream can still be read, and
   * leaves writes unanswered.
   */
  whyDisabled(log: Log): Promise<string | undefined>;
}

/** Unstored messages, delivered at most once. Subjects live under `jetmesh.<namespace>.`. */
export interface Bus {
  publish(subject: string, body: Uint8Array): void;
  /** Within a `group` (a NATS queue group), one subscriber gets each message. A process receives its own messages. */
  subscribe(pattern: string, onMessage: (message: BusMessage) => void, group?: string): Cancel;
  /**
   * Resolves to the first answer, to `'nobody'` at once if nothing subscribes, to `'denied'` if this login may not ask,
   * or to `'timeout'`. Never rejects.
   */
  request(subject: string, body: Uint8Array, timeoutMs: number): Promise<Uint8Array | 'nobody' | 'denied' | 'timeout'>;
  /**
   * Like `request`, for a long wait on a public subject, which may hold users' text. It also ends in `'timeout'` when
   * `signal` aborts. Once it has ended, the other side's `respondIfHeard` gives false.
   */
  requestUntil(subject: string, body: Uint8Array, timeoutMs: number, signal: AbortSignal): ReturnType<Bus['request']>;
  /**
   * Hears the questions of NATS's service discovery that are meant for one instance of a service. A message's subject
   * is only the verb, such as `PING`. A login that may not hear them gets none, and no error.
   */
  onDiscovery?(service: string, id: string, onMessage: (message: BusMessage) => void): Cancel;
}

export interface BusMessage {
  subject: string;
  body: Uint8Array;
  /** The NATS header block as it was sent, if any. */
  headers?: string;
  /** Answers a request. Does nothing if the sender expects no answer. */
  respond(body: Uint8Array): void;
  /** The reply subject, which the sender chooses freely. Empty if it expects no answer. */
  replyTo: string;
  /** Like `respond`, and resolves to false if the answer certainly reached nobody. */
  respondIfHeard(body: Uint8Array): Promise<boolean>;
}

/**
 * - `conflict`: a compare-and-set found another revision, so this call wrote nothing.
 * - `unavailable`: no answer, no leader, or a write to the key still in flight. **A write may yet take effect.**
 * - `full`: the server has no room; nothing was written.
 * - `refused`: trying again will not help (permissions, a closed connection, a bad configuration).
 */
export type StoreErrorCode = 'conflict' | 'unavailable' | 'full' | 'refused';

export class StoreError extends Error {
  override readonly name = 'StoreError';

  constructor(
    readonly code: StoreErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Whether the error means that the NATS login lacks a permission, so that waiting will not help. */
export function isDenial(error: unknown): boolean {
  return error instanceof StoreError && 'isDenial' in error;
}

export function isStoreError(error: unknown, code: StoreErrorCode): error is StoreError {
  return error instanceof StoreError && error.code === code;
}
