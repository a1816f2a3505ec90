import type * as Nats from '@nats-io/transport-node';
import type { Msg, MsgHdrs, NatsConnection, PermissionViolationError, ServerInfo } from '@nats-io/transport-node';
import type { Cancel } from '../../base/clock';
import { onStall } from '../../base/stalls';
import { closedError } from '../checks';
import { StoreError } from '../store';
import { systemClock } from '../system';
import { throwLater, type Message, type Subscription, type Wire, type WireEvents } from './wire';

/** The user's connection may ping only minutes apart, so a flush cannot rely on its pings to notice a dead server. */
const FLUSH_TIMEOUT_MS = 5_000;

interface Renewable extends Subscription {
  /**
   * Subscribes again if nats.js closed the subscription. It does that when the server denies a subscription, and then
   * does not restore it after a reconnect.
   */
  renew(): void;
}

function toHeaders(lines: string): MsgHdrs {
  const headers = createHeaders();
  for (const line of lines.split('\r\n').slice(0, -1)) {
    const colon = line.indexOf(':');
    headers.append(line.slice(0, colon), line.slice(colon + 1));
  }
  return headers;
}

function toMessage({ subject, reply = '', data, headers }: Msg): Message {
  if (!headers) return { subject, reply, body: data, headers: '' };
  const status = headers.code ? ` ${headers.code} ${headers.description}` : '';
  const lines = headers.keys().flatMap((name) => headers.values(name).map((value) => `${name}: ${value}\r\n`));
  return { subject, reply, body: data, headers: `NATS/1.0${status}\r\n${lines.join('')}\r\n` };
}

/**
 * A `Wire` over a nats.js connection that the user passed in. The user controls how it reconnects and when it closes.
 */
export class LentWire implements Wire {
  connected = true;
  info!: ServerInfo;
  private isClosed = false;
  private readonly subscriptions = new Set<Renewable>();
  private stopWatching: (() => void) | undefined;
  private stopSending: Cancel | undefined;
  private hasPublished = false;

  constructor(
    private readonly nats: NatsConnection,
    private readonly events: WireEvents,
  ) {}

  async connect(): Promise<void> {
    if (this.nats.isClosed()) throw closedError();
    if (!this.nats.info) throw new StoreError('unavailable', 'The given NATS connection is reconnecting. Try again.');
    this.info = this.nats.info;
    this.stopSending = onStall(systemClock, () => this.sendDuringStall());
    void this.watch();
  }

  publish(subject: string, body: Uint8Array, reply?: string, headers?: string): void {
    if (!this.connected) return;
    this.hasPublished = true;
    try {
      // The body is copied because nats.js reads it only when it writes to the socket, and the caller may reuse it.
      this.nats.publish(subject, Buffer.from(body), { reply, headers: headers ? toHeaders(headers) : undefined });
    } catch (error) {
      if (!this.isEnding()) throw error;
    }
  }

  subscribe(subject: string, onMessage: (message: Message) => void, group?: string): Subscription {
    if (this.isEnding()) return { cancel: () => {}, drain: async () => {} };
    const callback = (error: Error | null, message: Msg): void => {
      try {
        if (!error) onMessage(toMessage(message));
      } catch (thrown) {
        throwLater(thrown);
      }
    };
    let inner = this.nats.subscribe(subject, { queue: group, callback });
    let isDraining = false;
    const subscription: Renewable = {
      renew: () => {
        if (inner.isClosed() && !isDraining) inner = this.nats.subscribe(subject, { queue: group, callback });
      },
      cancel: () => {
        if (this.subscriptions.delete(subscription)) inner.unsubscribe();
      },
      drain: () => {
        isDraining = true;
        return this.bounded(() => inner.drain()).then(subscription.cancel);
      },
    };
    this.subscriptions.add(subscription);
    return subscription;
  }

  beforeSend(callback: () => void): void {
    setImmediate(callback);
  }

  flush(): Promise<void> {
    return this.bounded(() => this.nats.flush());
  }

  close(): void {
    this.isClosed = true;
    this.connected = false;
    for (const subscription of this.subscriptions) subscription.cancel();
    this.stopWatching?.();
    this.stopSending?.();
  }

  /**
   * nats.js writes to its socket in a microtask, which cannot run while workflow code blocks the event loop, and lease
   * extensions cannot wait for it. Its `flush()` writes at once.
   *
   * This runs in the middle of workflow code, where an unhandled rejection would be taken for the workflow's. So the
   * promise gets its handler at once, and nothing else follows from it. The workflow's own microtasks keep their order,
   * since none of them waits for one of ours. A failure means a lost connection, which `watch` reports.
   */
  private sendDuringStall(): void {
    if (!this.hasPublished || !this.connected || this.isEnding()) return;
    this.hasPublished = false;
    this.nats.flush().catch(() => {});
  }

  private isEnding(): boolean {
    return this.isClosed || this.nats.isClosed() || this.nats.isDraining();
  }

  private bounded(roundTrip: () => Promise<void>): Promise<void> {
    if (!this.connected) return Promise.resolve();
    return new Promise((resolve) => {
      const cancel = systemClock.after(FLUSH_TIMEOUT_MS, resolve);
      roundTrip()
        .then(resolve, () => resolve())
        .finally(cancel);
    });
  }

  private async watch(): Promise<void> {
    const statuses = this.nats.status();
    // `stop` is not in the public type of `status()`. Without it, this loop would end only at the next status.
    this.stopWatching = () => (statuses as { stop?: () => void }).stop?.();
    for await (const status of statuses) {
      if (this.isClosed) return;
      if (status.type === 'disconnect') {
        this.connected = false;
        this.events.onDown();
      } else if (status.type === 'reconnect') {
        this.connected = true;
        this.info = this.nats.info ?? this.info;
        if (!this.isEnding()) for (const subscription of this.subscriptions) subscription.renew();
        this.events.onUp();
      } else if (status.type === 'error' && status.error.name === 'PermissionViolationError') {
        const { operation, subject, queue } = status.error as PermissionViolationError;
        this.events.onDenied(operation, subject, queue);
      } else if (status.type === 'error') this.events.onServerError(status.error.message);
    }
    if (!this.isClosed) this.events.onClosed();
  }
}

let nats: typeof Nats | undefined;

/** nats.js is slow to load, and whoever lends a connection has loaded it already. */
function createHeaders(): MsgHdrs {
  return (nats ??= require('@nats-io/transport-node') as typeof Nats).headers();
}
