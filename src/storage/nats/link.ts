import type { NatsConnection } from '@nats-io/transport-node';
import { ChurnMap, nextSerial } from '../../base/churn-map';
import { delay, type Cancel } from '../../base/clock';
import { closedError } from '../checks';
import { StoreError } from '../store';
import { systemClock, systemRandom } from '../system';
import type { AccountInfo } from './account';
import { Calls, CallOrder, type Call } from './calls';
import { CutOffWatch } from './cut-off';
import {
  DeniedError,
  ENABLE_JETSTREAM,
  hasApiCode,
  isNotFound,
  NoRespondersError,
  NOT_ENABLED_FOR_ACCOUNT,
} from './errors';
import { toStoreError, type ApiError } from './errors';
import type { KeepAlive } from '../keep-alive';
import { type ClusterPlacement, hasLeader } from './leader';
import { LentWire } from './lent-wire';
import { checkOptions, describeAddress, lentOptions, pinOptions, planDial, type NatsOptions } from './options';
import { ReadWindow } from './read-window';
import { SocketWire } from './socket-wire';
import { apiPrefix, DISCOVERY_PREFIX, inDomain } from './subjects';
import { EMPTY, NO_RESPONDERS, statusOf, textOf, throwLater, type Message, type WireEvents } from './wire';

/**
 * 2.12.0 has message schedules, but each new schedule postpones all that are due, so on a busy inbox no timer fires.
 */
export const OLDEST_SERVER = '2.12.1';
export const CALL_TIMEOUT_MS = 2_500;
/** Room in a message for the largest headers that we send. */
const HEADER_BYTES = 4_096;
const ACK = /^\{"stream":"([^"]+)"(?:.*"domain":"([^"]*)")?/;
const BEHIND_LEAF = ' If it is a leaf node, set the domain option to the JetStream domain of its hub.';

export type LinkEvent = 'down' | 'up' | 'closed';

/**
 * One NATS connection, shared by all namespaces. It adds request-reply and JetStream API calls to a `Wire`, and tells
 * watchers when the connection goes down or comes back.
 */
export class Link implements WireEvents {
  readonly wire: SocketWire | LentWire;
  readonly reads: ReadWindow = new ReadWindow();
  readonly options: NatsOptions;
  readonly apiPrefix: string;
  /** What the account said of itself at the first connect. Undefined if it did not answer, or may not be asked. */
  account: AccountInfo | undefined;
  /** Are told of the server's errors that fail no call. */
  readonly errorListeners = new Set<(error: StoreError) => void>();
  isClosed = false;
  /** Only a connection of our own can be moved to another server. */
  private readonly cutOff: CutOffWatch | undefined;
  private hasWarnedOfSplit = false;
  private readonly inbox: string;
  private readonly replyPrefix: string;
  private lastInboxId = 0;
  private readonly calls: Calls;
  private readonly apiOrder = new CallOrder();
  private readonly watchers = new ChurnMap<number, (event: LinkEvent) => void>();
  private inboxDenial: StoreError | undefined;
  private hasWarned = false;
  private redialFailure: Error | undefined;

  constructor(
    given: NatsOptions,
    readonly keepAlive: KeepAlive,
  ) {
    const options = (this.options = pinOptions(given));
    checkOptions(options);
    this.apiPrefix = apiPrefix(options.domain);
    const lentPrefix = lentOptions(options.nats).inboxPrefix;
    this.inbox = `${options.inboxPrefix || lentPrefix || '_INBOX'}.${systemRandom.token()}`;
    this.replyPrefix = `${this.inbox}.r.`;
    this.calls = new Calls(keepAlive);
    this.wire = options.nats
      ? new LentWire(options.nats as NatsConnection, this)
      : new SocketWire(planDial(options), this);
    if (this.wire instanceof SocketWire) this.cutOff = new CutOffWatch(this.wire, this);
  }

  /** The JetStream domain of the server that we are connected to. */
  get serverDomain(): string | undefined {
    return (this.wire.info as { domain?: string }).domain;
  }

  /** The JetStream domain that holds our streams, if it has a name that we know. */
  get domain(): string | undefined {
    return this.options.domain || this.account?.domain;
  }

  /** Whether our streams are across a leaf node, and so on servers that we know nothing of. */
  get isRemote(): boolean {
    const { domain } = this.options;
    return !this.wire.info.jetstream || (Boolean(domain) && domain !== this.serverDomain);
  }

  /** Whether our streams may be on a cluster. */
  get isClustered(): boolean {
    return Boolean(this.wire.info.cluster || (this.options.domain && this.isRemote));
  }

  get maxValueBytes(): number {
    const { max_payload } = this.wire.info;
    return max_payload - Math.min(HEADER_BYTES, max_payload >> 1);
  }

  async connect(): Promise<void> {
    await this.wire.connect();
    const { version } = this.wire.info;
    const where = describeAddress(this.options);
    if (rank(version) < rank(OLDEST_SERVER)) {
      const remedy = `jetmesh needs ${OLDEST_SERVER} or later. Upgrade it, or use "jetmesh dev".`;
      throw new StoreError('refused', `NATS at ${where} is ${version}, but ${remedy}`);
    }
    this.wire.subscribe(`${this.replyPrefix}*`, (message) => {
      if (this.domain && this.isFromOtherDomain(message)) return;
      this.calls.answer(Number(message.subject.slice(this.replyPrefix.length)), message);
    });
    // Ask whether JetStream is available instead of trusting the server's INFO, because a leaf node without JetStream
    // may still route to a server that has it.
    this.account = await this.api<AccountInfo>('INFO', undefined, 1_000).catch((cause: unknown) => {
      if (this.isClosed || cause === this.inboxDenial) throw cause;
      const isAbsent = cause instanceof NoRespondersError && this.isRemote;
      if (isAbsent && this.options.domain) {
        const remedy = "Check the domain's name, and that the leaf node is connected to it.";
        throw new StoreError(
          'unavailable',
          `NATS at ${where} cannot reach the JetStream domain "${this.options.domain}". ${remedy}`,
        );
      }
      if (!isAbsent && !hasApiCode(cause, NOT_ENABLED_FOR_ACCOUNT)) return undefined;
      throw new StoreError(
        'refused',
        `NATS at ${where} has no JetStream for this login. ${ENABLE_JETSTREAM}${isAbsent ? BEHIND_LEAF : ''}`,
      );
    });
  }

  /** A subject prefix that nothing else receives on. */
  newInbox(): string {
    return `${this.inbox}.${++this.lastInboxId}`;
  }

  /** The error to fail a call with if nothing can be sent now, or else undefined. */
  sendError(): StoreError | undefined {
    if (this.isClosed) return closedError();
    if (this.wire.connected) return this.inboxDenial;
    const lost = `The connection to NATS at ${describeAddress(this.options)} is lost, and is being made again.`;
    return new StoreError('unavailable', `${lost} ${this.redialFailure?.message ?? 'Try again.'}`);
  }

  /** Sends a request. While the connection is down the request is dropped, and the call times out. */
  call(call: Call, body: Uint8Array, headers?: string): void {
    this.wire.publish(call.subject, body, this.replyPrefix + this.calls.add(call), headers);
  }

  /** Like `call`, but nothing subscribes to its reply subject once it has ended. The result fails it at once. */
  callOnOwnInbox(call: Call, body: Uint8Array): Cancel {
    const inbox = this.newInbox();
    const subscription = this.wire.subscribe(inbox, (message) => this.calls.answer(id, message));
    const id = this.calls.add({
      ...call,
      answer: (message) => (subscription.cancel(), call.answer(message)),
      fail: (error) => (subscription.cancel(), call.fail(error)),
    });
    this.wire.publish(call.subject, body, inbox);
    return () => this.calls.giveUp(id);
  }

  /** Calls the JetStream API. */
  api<Reply>(path: string, request?: object, timeoutMs = CALL_TIMEOUT_MS): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const sendError = this.sendError();
      if (sendError) throw sendError;
      const subject = this.apiPrefix + path;
      const fail = (error: StoreError): void => {
        this.noteFailure(path, error);
        reject(error);
      };
      const answer = (message: Message): void => {
        const reply = parseReply<Reply>(message, subject);
        if (reply instanceof StoreError) return fail(reply);
        if (!hasLeader(reply as ClusterPlacement)) this.cutOff?.noteFailure(path);
        resolve(reply);
      };
      const body = request ? Buffer.from(JSON.stringify(request)) : EMPTY;
      this.call({ subject, timeoutMs, order: this.apiOrder, sinceMs: -1, answer, fail }, body);
    });
  }

  /** Takes a failed call to a stream or consumer as a sign that our server may be cut off from its cluster. */
  noteFailure(path: string, error: StoreError): void {
    if (error.code === 'unavailable' && !isNotFound(error)) this.cutOff?.noteFailure(path);
  }

  onMoved(from: string, to: string): void {
    process.emitWarning(
      `JetStream did not answer through the NATS server ${from}, but did through ${to}, so jetmesh has moved there. ` +
        `Check the routes of ${from} to the rest of its cluster.`,
    );
  }

  /** Waits between the attempts of a call, and keeps the process alive meanwhile. */
  pause(delayMs: number): Promise<void> {
    return this.keepAlive.during(delay(systemClock, delayMs));
  }

  flush(): Promise<void> {
    return this.keepAlive.during(this.wire.flush());
  }

  watch(watcher: (event: LinkEvent) => void): Cancel {
    const id = nextSerial();
    this.watchers.set(id, watcher);
    return () => void this.watchers.take(id);
  }

  onDown(): void {
    this.redialFailure = this.inboxDenial = undefined;
    this.calls.failAll(this.sendError() ?? closedError());
    this.announce('down');
  }

  onUp(): void {
    this.announce('up');
  }

  onRedialFailed(error: Error): void {
    this.redialFailure = error;
  }

  onClosed(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.wire.close();
    this.calls.failAll(closedError());
    this.announce('closed');
    this.watchers.clear();
  }

  onDenied(operation: 'publish' | 'subscription', subject: string, group?: string): void {
    if (operation === 'publish') {
      const error = new DeniedError('publish', subject);
      // A server of the domain itself takes the domain out of a subject before it checks the permissions.
      const subjects = [subject, inDomain(subject, this.options.domain)];
      // Outside a call, only the check for a cut-off server asks for a stream's info, and the work does not need that.
      const isHandled = this.calls.failOne(subjects, error) || subject.includes('.API.STREAM.INFO.');
      return isHandled ? undefined : this.announceError(error);
    }
    // An activity worker's login is denied the queue group for operators' orders on purpose.
    if (group && subject.endsWith('.quorum')) return;
    // The work does not need service discovery, and logins of earlier releases do not allow it.
    if (subject.startsWith(DISCOVERY_PREFIX)) return;
    if (!subject.startsWith(this.replyPrefix)) return this.announceError(new DeniedError('subscribe', subject));
    this.inboxDenial = new DeniedError('subscribe', subject, 'Set the inboxPrefix option to a prefix that it may use.');
    this.calls.failAll(this.inboxDenial);
  }

  /**
   * Warns once about the subscription limit. No call can be failed instead, because the server does not say which
   * subscription it refused. The server's other serious errors need no handling, since it disconnects after them.
   */
  onServerError(text: string): void {
    this.announceError(new StoreError('refused', `NATS sent the error ${text}. Read the server's log.`));
    if (this.hasWarned || !/maximum subscriptions/i.test(text)) return;
    this.hasWarned = true;
    process.emitWarning(
      `NATS at ${describeAddress(this.options)} refused a subscription, so workflows and their results may stall. ` +
        'Raise max_subscriptions of the server, account or user, and restart this process.',
    );
  }

  /** Whether this is a stream's acknowledgement from another domain, which does not show that ours has the message. */
  private isFromOtherDomain({ body }: Message): boolean {
    // Only an acknowledgement begins with {"s.
    const [, stream, domain = ''] = (body[2] === 0x73 && ACK.exec(textOf(body))) || [];
    if (stream === undefined || domain === this.domain) return false;
    if (this.hasWarnedOfSplit) return true;
    this.hasWarnedOfSplit = true;
    process.emitWarning(
      `The stream ${stream} is not only in the JetStream domain "${this.domain}", but also in ` +
        `${domain ? `"${domain}"` : 'a JetStream with no domain'}, which splits the mesh. Stop the nodes that use ` +
        "that one, and delete the namespace's streams there.",
    );
    return true;
  }

  private announceError(error: StoreError): void {
    for (const listener of this.errorListeners) listener(error);
  }

  private announce(event: LinkEvent): void {
    for (const watcher of Array.from(this.watchers.values())) {
      try {
        watcher(event);
      } catch (error) {
        throwLater(error);
      }
    }
  }
}

export function rank(version: string): number {
  const [major, minor, patch] = version.split('.').map((part) => Number.parseInt(part));
  return (major * 1_000 + minor) * 1_000 + patch;
}

export function parseReply<Reply>(message: Message, subject: string): Reply | StoreError {
  if (statusOf(message) === NO_RESPONDERS) return new NoRespondersError(subject);
  try {
    const reply = JSON.parse(textOf(message.body)) as Reply & { error?: ApiError };
    return reply.error ? toStoreError(reply.error, subject) : reply;
  } catch (cause) {
    const reason = 'The server may be overloaded, or another subscriber may be answering there.';
    return new StoreError('unavailable', `The reply on ${subject} is not JetStream's. ${reason}`, { cause });
  }
}
