import type { ZodType } from 'zod';
import type { Cancel } from '../base/clock';
import type { Logger } from '../base/logger';
import { messageOf, show } from '../base/show';
import { checkJson, readJson } from '../schemas/read';
import type { Mesh } from '../storage/mesh';
import type { BusMessage } from '../storage/store';

/** The bodies of the requests that one endpoint has in hand. Parsed, they may take many times as much. */
const MAX_BYTES_IN_HAND = 16 * 2 ** 20;
/** No reply subject, a client's inbox, or what the server puts in its place for a request from another account. */
const INBOX = /^($|_INBOX|_R_\.)/;
const COMPLAIN_EVERY_MS = 60_000;

/** A subject on which nodes answer JSON requests from any NATS client. */
export interface JsonEndpoint<Body> {
  /** As service discovery lists it: `A-Z a-z 0-9 _ -`. */
  name: string;
  /** Under `jetmesh.<namespace>.`. */
  subject: string;
  /** The queue group, of which one member gets each request. */
  group: string;
  /** More requests than this at once are refused. */
  limit: number;
  /** Not called before the first request, so it can load the schema. */
  schema(subject: string): ZodType<Body>;
  /** Resolves to the fields of the reply beside `"ok": true`. What it throws becomes `"ok": false`. */
  handle(body: Body, request: JsonRequest): Promise<object | void>;
  /** Says how else to get a reply that is too large for one message. */
  whenTooLarge?(reply: object): TooLarge;
}

export interface JsonRequest {
  subject: string;
  expectsReply: boolean;
  /** The NATS header block as it was sent, or empty. */
  headers: string;
  /** Aborts when the node stops, which waits for every reply. So a handler must then end its wait. */
  stopping: AbortSignal;
  /**
   * Sends this reply in place of the handler's result, and resolves to false if it certainly reached nobody. If it is too
   * large, the refusal has the remedy and the fields from `whenTooLarge`. Never rejects.
   */
  replyNow(fields: object, whenTooLarge: () => TooLarge): Promise<boolean>;
}

interface TooLarge {
  remedy?: string;
  fields?: object;
}

/** An error whose reply has `fields` beside `error`. */
export class JsonRefusal extends Error {
  constructor(
    message: string,
    readonly fields: { code?: string; [name: string]: unknown },
  ) {
    super(message);
  }
}

export interface EndpointStats extends Pick<JsonEndpoint<unknown>, 'name' | 'subject' | 'group'> {
  requests: number;
  errors: number;
  lastError: string;
  processingMs: number;
}

/** A node's endpoints. Replies are `{"ok": true, …}` or `{"ok": false, "error": …}`, as on the quorum subject. */
export class JsonService {
  readonly endpoints = new Set<EndpointStats>();
  private readonly stops = new Set<Cancel>();
  private readonly answering = new Map<AbortController, Promise<void>>();
  private isStopped = false;
  private complainedAt = -Infinity;

  constructor(
    private readonly mesh: Mesh,
    private readonly logger: Logger,
  ) {}

  /** The result stops taking requests. Those in hand are still answered. */
  serve<Body>(endpoint: JsonEndpoint<Body>): Cancel {
    return this.serveAll(endpoint.subject, endpoint.group, [endpoint]);
  }

  /** Serves several endpoints with one subscription, and refuses the other subjects that `pattern` matches. */
  serveAll(pattern: string, group: string, endpoints: JsonEndpoint<any>[]): Cancel {
    if (this.isStopped) return () => {};
    const served = endpoints.map((endpoint) => {
      const stats = newStats(endpoint);
      return { stats, receive: this.receiverFor(endpoint, stats) };
    });
    const route = (message: BusMessage): void => {
      const found = served.find(({ stats }) => stats.subject === message.subject || stats.subject === pattern);
      const stats = found?.stats ?? newStats({ name: '', subject: pattern, group });
      stats.requests++;
      // NATS does not check a reply subject against the sender's permissions, so a login could otherwise have the node
      // publish where only nodes may.
      if (!INBOX.test(message.replyTo)) return this.ignore(message, stats);
      if (found) return found.receive(message);
      const error = `There is no subject ${show(message.subject)}. Use ${endpoints.map((it) => it.subject).join(', ')}.`;
      this.respond(message, stats, { ok: false, error, code: 'invalid' });
    };
    const unsubscribe = this.mesh.store.bus.subscribe(pattern, route, group);
    const stop = (): void => {
      if (this.stops.delete(stop)) unsubscribe();
      for (const { stats } of served) this.endpoints.delete(stats);
    };
    this.stops.add(stop);
    for (const { stats } of served) this.endpoints.add(stats);
    return stop;
  }

  /** Resolves once the requests in hand are answered. Never rejects. */
  async stop(): Promise<void> {
    this.isStopped = true;
    for (const stop of this.stops) stop();
    for (const stopping of this.answering.keys()) stopping.abort();
    await Promise.all(this.answering.values());
  }

  private receiverFor<Body>(endpoint: JsonEndpoint<Body>, stats: EndpointStats): (message: BusMessage) => void {
    const { name, limit } = endpoint;
    const inHand = { count: 0, bytes: 0 };
    return (message) => {
      const bytes = message.body.length;
      if (inHand.count >= limit || inHand.bytes >= MAX_BYTES_IN_HAND) {
        const error = `This node has too many ${name} requests in hand. Try again.`;
        return void this.respond(message, stats, { ok: false, error, code: 'busy' });
      }
      inHand.count++;
      inHand.bytes += bytes;
      const stopping = new AbortController();
      const answered = this.answer(endpoint, message, stats, stopping.signal).finally(() => {
        inHand.count--;
        inHand.bytes -= bytes;
        this.answering.delete(stopping);
      });
      this.answering.set(stopping, answered);
    };
  }

  private async answer<Body>(
    endpoint: JsonEndpoint<Body>,
    message: BusMessage,
    stats: EndpointStats,
    stopping: AbortSignal,
  ): Promise<void> {
    const { clock } = this.mesh;
    const beganAt = clock.elapsed();
    let body: Body;
    try {
      const json = message.body.length === 0 ? {} : readJson(message.body, 'The request');
      body = checkJson(endpoint.schema(message.subject), json, 'The request');
    } catch (error) {
      return void this.respond(message, stats, { ok: false, error: messageOf(error), code: 'invalid' });
    }
    let hasReplied = false;
    const request: JsonRequest = {
      subject: message.subject,
      expectsReply: Boolean(message.replyTo),
      headers: message.headers ?? '',
      stopping,
      replyNow: (fields, whenTooLarge) => {
        hasReplied = true;
        return this.respond(message, stats, { ok: true, ...fields }, whenTooLarge, true);
      },
    };
    let reply: Reply;
    try {
      reply = { ok: true, ...(await endpoint.handle(body, request)) };
    } catch (error) {
      reply = { ok: false, error: messageOf(error), ...(error instanceof JsonRefusal && error.fields) };
    }
    stats.processingMs += clock.elapsed() - beganAt;
    if (!hasReplied) void this.respond(message, stats, reply, () => endpoint.whenTooLarge?.(reply) ?? {});
  }

  private ignore({ subject, replyTo }: BusMessage, stats: EndpointStats): void {
    stats.errors++;
    stats.lastError = 'replySubject';
    const now = this.mesh.clock.elapsed();
    if (now - this.complainedAt < COMPLAIN_EVERY_MS) return;
    this.complainedAt = now;
    const remedy = 'Connect with an inbox prefix that begins with _INBOX.';
    this.logger.warn(`A request was ignored, since its reply subject is no inbox. ${remedy}`, { subject, replyTo });
  }

  /** Never rejects. Only with `checks` does it find out whether the reply was heard. */
  private async respond(
    message: BusMessage,
    stats: EndpointStats,
    reply: Reply,
    whenTooLarge?: () => TooLarge,
    checks = false,
  ): Promise<boolean> {
    const { maxValueBytes } = this.mesh.store;
    try {
      let bytes = Buffer.from(JSON.stringify(reply));
      if (bytes.length > maxValueBytes) {
        const problem = `The reply takes ${bytes.length} bytes, over the limit of ${maxValueBytes} for one NATS message.`;
        const { remedy = 'Use the HTTP API, or raise max_payload on the NATS server.', fields } =
          whenTooLarge?.() ?? {};
        reply = { ok: false, error: `${problem} ${remedy}`, code: 'tooLarge', ...fields };
        bytes = Buffer.from(JSON.stringify(reply));
      }
      if (!reply.ok) {
        stats.errors++;
        stats.lastError = reply.code ?? 'failed';
      }
      if (checks) return await message.respondIfHeard(bytes);
      message.respond(bytes);
      return true;
    } catch (error) {
      this.logger.error(`A request on ${stats.subject} got no reply: ${messageOf(error)}`, { error });
      return false;
    }
  }
}

type Reply = { ok: true } | { ok: false; error: string; code?: string };

function newStats({ name, subject, group }: Pick<EndpointStats, 'name' | 'subject' | 'group'>): EndpointStats {
  return { name, subject, group, requests: 0, errors: 0, lastError: '', processingMs: 0 };
}
