// jetmesh's own NATS connection. It uses the protocol parser and the authenticators of nats.js, but not its connection,
// for two reasons:
// - An idle client must let the process exit. nats.js has no way to unref its socket, ping timer or reconnect timer.
// - It takes less CPU. The same store over a nats.js 3.4.0 connection (`LentWire`) took 1.4 to 1.5 times the CPU time.
//   Measured as the median ratio of `process.cpuUsage()` over 7 interleaved rounds, on Node 20 with a local server, for
//   a loop of one KV compare-and-set and one queue send, delivery and ack (400-byte bodies, 1 or 64 loops at once).
// tests/storage/nats-js-internals.test.ts checks the nats.js internals that this folder relies on.
import { isIP, type Socket } from 'node:net';
import type { MsgArg, ParserEvent, ServerInfo } from '@nats-io/transport-node';
import { ChurnMap } from '../../base/churn-map';
import { delay, every } from '../../base/clock';
import { onStall } from '../../base/stalls';
import { closedError } from '../checks';
import { Kind, Parser, PermissionViolationError } from './parser';
import { isStoreError } from '../store';
import { systemClock, systemRandom } from '../system';
import { handshake, type OpenSocket } from './handshake';
import { parseEndpoint, type DialPlan, type Endpoint } from './options';
import { Outbound } from './outbound';
import { EMPTY, textOf, throwLater, type Message, type Subscription, type Wire, type WireEvents } from './wire';

// The server's silence is counted in timer ticks instead of time, so that a stall of our own event loop counts as only
// one tick.
const TICK_MS = 1_000;
const TICKS_BEFORE_PING = 2;
const TICKS_BEFORE_LEAVING = 5;
const REDIAL_TIMEOUT_MS = 1_500;
const MAX_REDIAL_PAUSE_MS = 500;

/** A visit asks its question and leaves, so whatever else happens on it shows as a missing answer. */
const NO_EVENTS: WireEvents = {
  onDown() {},
  onUp() {},
  onRedialFailed() {},
  onClosed() {},
  onDenied() {},
  onServerError() {},
};

class SocketMessage implements Message {
  readonly body: Uint8Array;

  constructor(
    private readonly line: MsgArg,
    private readonly data: Uint8Array,
  ) {
    this.body = line.hdr > 0 ? data.subarray(line.hdr) : data;
  }

  get subject(): string {
    return textOf(this.line.subject);
  }

  get reply(): string {
    return this.line.reply?.length ? textOf(this.line.reply) : '';
  }

  get headers(): string {
    return this.line.hdr > 0 ? textOf(this.data.subarray(0, this.line.hdr)) : '';
  }
}

/** A `Wire` over a socket of our own. It reconnects until it is closed, and never keeps the process alive. */
export class SocketWire implements Wire {
  info!: ServerInfo;
  private socket: Socket | undefined;
  private readonly outbound = new Outbound();
  private readonly listeners = new ChurnMap<number, { command: string; onMessage: (message: Message) => void }>();
  private lastListenerId = 0;
  private pongs: (() => void)[] = [];
  private endpoint!: Endpoint;
  private readonly closing = new AbortController();

  constructor(
    private readonly plan: DialPlan,
    private readonly events: WireEvents,
  ) {}

  get connected(): boolean {
    return this.socket !== undefined;
  }

  /** False for a single server that is known by a single address. */
  get mayHavePeers(): boolean {
    return this.plan.endpoints.length > 1 || Boolean(this.info.cluster);
  }

  /** Tries each server once. */
  async connect(): Promise<void> {
    const { endpoints, timeoutMs } = this.plan;
    const first = Math.floor(systemRandom.fraction() * endpoints.length);
    let failure: unknown;
    for (let tried = 0; tried < endpoints.length; tried++) {
      try {
        return await this.dial(endpoints[(first + tried) % endpoints.length], timeoutMs / endpoints.length, true);
      } catch (error) {
        if (this.closing.signal.aborted) throw closedError();
        if (!isStoreError(failure, 'refused')) failure = error;
      }
    }
    throw failure;
  }

  publish(subject: string, body: Uint8Array, reply = '', headers = ''): void {
    if (headers === '') return this.outbound.add(`PUB ${subject} ${reply} ${body.length}\r\n`, body);
    const size = Buffer.byteLength(headers) + 'NATS/1.0\r\n\r\n'.length;
    this.outbound.add(`HPUB ${subject} ${reply} ${size} ${size + body.length}\r\nNATS/1.0\r\n${headers}\r\n`, body);
  }

  subscribe(subject: string, onMessage: (message: Message) => void, group = ''): Subscription {
    const id = ++this.lastListenerId;
    const command = `SUB ${subject} ${group} ${id}\r\n`;
    this.listeners.set(id, { command, onMessage });
    this.outbound.add(command);
    return {
      cancel: () => {
        if (this.listeners.take(id)) this.outbound.add(`UNSUB ${id}\r\n`);
      },
      drain: async () => {
        this.outbound.add(`UNSUB ${id}\r\n`);
        await this.flush();
        this.listeners.take(id);
      },
    };
  }

  beforeSend(callback: () => void): void {
    this.outbound.beforeSend(callback);
  }

  flush(): Promise<void> {
    if (!this.socket) return Promise.resolve();
    this.outbound.add('PING\r\n');
    return new Promise((resolve) => this.pongs.push(resolve));
  }

  close(): void {
    this.closing.abort();
    this.listeners.clear();
    this.detach();
  }

  /** A second connection, which the caller must close. Undefined if the endpoint leads to no server other than ours. */
  async visit(endpoint: Endpoint): Promise<SocketWire | undefined> {
    const opened = await this.openToOther(endpoint);
    if (!opened) return undefined;
    const other = new SocketWire(this.plan, NO_EVENTS);
    other.attach(endpoint, opened);
    return other;
  }

  /** Changes to another server, as a reconnect would. If that one cannot be reached, it stays, and resolves to false. */
  async moveTo(endpoint: Endpoint): Promise<boolean> {
    const left = this.socket;
    const opened = await this.openToOther(endpoint);
    if (!opened || !left || this.socket !== left) {
      opened?.socket.destroy();
      return false;
    }
    this.detach();
    this.events.onDown();
    this.attach(endpoint, opened);
    this.events.onUp();
    return true;
  }

  /** An address of a load balancer may lead to any server, so servers are told apart by their ids. */
  private async openToOther(endpoint: Endpoint): Promise<OpenSocket | undefined> {
    if (!this.socket) return undefined;
    // A server that cannot be reached is simply no better than ours, whose failures the callers hear of.
    const opened = await handshake(endpoint, this.plan, REDIAL_TIMEOUT_MS, this.closing.signal).catch(() => undefined);
    if (this.socket && opened?.info.server_id !== this.info.server_id && !opened?.socket.destroyed) return opened;
    opened?.socket.destroy();
    return undefined;
  }

  private async dial(endpoint: Endpoint, timeoutMs: number, isFirst = false): Promise<void> {
    const opened = await handshake(endpoint, this.plan, timeoutMs, this.closing.signal, isFirst);
    if (this.closing.signal.aborted || opened.socket.destroyed) {
      opened.socket.destroy();
      throw closedError();
    }
    this.attach(endpoint, opened);
  }

  private attach(endpoint: Endpoint, { socket, info }: OpenSocket): void {
    this.endpoint = endpoint;
    this.info = { ...info, connect_urls: info.connect_urls ?? this.info?.connect_urls };
    this.socket = socket;
    this.outbound.attach(socket);
    for (const { command } of this.listeners.values()) this.outbound.add(command);
    let silentTicks = 0;
    const stopTicking = every(systemClock, TICK_MS, () => {
      if (++silentTicks >= TICKS_BEFORE_LEAVING) socket.destroy();
      else if (silentTicks === TICKS_BEFORE_PING) void this.flush();
    });
    // The usual write at the end of the turn cannot happen while workflow code blocks the event loop, and lease
    // extensions cannot wait for it.
    const stopSending = onStall(systemClock, () => this.outbound.send());
    const parser = new Parser({ push: (event) => this.receive(event as ParserEvent) });
    socket.on('data', (chunk: Buffer) => {
      silentTicks = 0;
      try {
        parser.parse(chunk);
      } catch {
        socket.destroy();
      }
    });
    // Without this, a socket that the server has closed would stay open until its unsent bytes were written.
    socket.on('end', () => socket.destroy());
    socket.on('close', () => {
      stopTicking();
      stopSending();
      if (this.socket !== socket) return;
      this.detach();
      this.events.onDown();
      void this.redial();
    });
    socket.resume();
  }

  private detach(): void {
    this.socket?.destroy();
    this.socket = undefined;
    this.outbound.attach(undefined);
    for (const resolve of this.pongs.splice(0)) resolve();
  }

  /** The servers to reconnect to: those configured and those that the cluster advertised, with the latest server last. */
  candidates(): Endpoint[] {
    const lost = this.endpoint;
    const tlsName = lost.tlsName ?? (isIP(lost.host) ? undefined : lost.host);
    const told = (this.info.connect_urls ?? []).flatMap((url) => parseEndpoint(url) ?? []);
    const byAddress = new Map<string, Endpoint>();
    for (const endpoint of [...told.map((peer) => ({ ...peer, tlsName })), ...this.plan.endpoints]) {
      if (endpoint.host === lost.host && endpoint.port === lost.port) continue;
      byAddress.set(`${endpoint.host}:${endpoint.port}`, endpoint);
    }
    const others = [...byAddress.values()];
    const first = Math.floor(systemRandom.fraction() * others.length);
    return [...others.slice(first), ...others.slice(0, first), lost];
  }

  private async redial(): Promise<void> {
    for (let round = 1; ; round++) {
      for (const endpoint of this.candidates()) {
        // This wait does not keep the process alive.
        await delay(systemClock, Math.min(10 * round ** 2, MAX_REDIAL_PAUSE_MS) * (0.5 + systemRandom.fraction() / 2));
        if (this.closing.signal.aborted) return;
        try {
          await this.dial(endpoint, Math.min(REDIAL_TIMEOUT_MS * round, this.plan.timeoutMs));
        } catch (error) {
          this.events.onRedialFailed(error as Error);
          continue;
        }
        return this.events.onUp();
      }
    }
  }

  private receive({ kind, msg, data = EMPTY }: ParserEvent): void {
    if (kind === Kind.MSG && msg) {
      try {
        this.listeners.get(msg.sid)?.onMessage(new SocketMessage(msg, data));
      } catch (error) {
        throwLater(error);
      }
    } else if (kind === Kind.PONG) this.pongs.shift()?.();
    else if (kind === Kind.PING) this.outbound.add('PONG\r\n');
    else if (kind === Kind.INFO) this.info = { ...this.info, ...(JSON.parse(textOf(data)) as ServerInfo) };
    else if (kind === Kind.ERR) {
      const denial = PermissionViolationError.parse(textOf(data));
      if (denial) this.events.onDenied(denial.operation, denial.subject, denial.queue);
      else this.events.onServerError(textOf(data));
    }
  }
}
