import { setTimeout as sleep } from 'node:timers/promises';
import { ambient } from '../../src/base/ambient';
import { ApiError } from './errors';

const KEEP_ALIVE_MS = 15_000;
/** A reader that takes nothing for this many keep-alives is cut off. */
const MAX_STALLED_BEATS = 4;
const BUFFERED_BYTES = 64 * 1024;

export const STREAM_TYPES = { events: 'text/event-stream', lines: 'application/x-ndjson' } as const;
type Framing = keyof typeof STREAM_TYPES;

/** One subscriber of server-sent events. */
export interface Sink {
  /** Aborts when the subscriber has gone, its token has expired or the server is closing. */
  readonly signal: AbortSignal;
  /** Resolves when there is room for more, so a slow reader costs no memory. It does nothing once aborted. */
  send(event: string, data: unknown, id?: string): Promise<void>;
  /** The same, for data that is JSON already. */
  sendJson(event: string, json: string, id?: string): Promise<void>;
  /** Resolves after `ms`, or as soon as `signal` aborts. */
  sleep(ms: number): Promise<void>;
}

/** The open event streams of a server. */
export class Streams {
  private readonly subscribers = new Map<Subscriber, string | undefined>();
  /** The holder and expiry of each request that has a scoped token. */
  private readonly terms = new WeakMap<Request, { holder: string; expiresAtMs: number }>();
  private isClosed = false;

  constructor(
    private readonly max: number,
    private readonly toRefusal: (error: unknown) => ApiError,
  ) {}

  /** Makes a request's stream end when its token expires, and count toward its holder's share of streams. */
  restrict(request: Request, holder: string, expiresAtMs: number): void {
    this.terms.set(request, { holder, expiresAtMs });
  }

  /**
   * The stream ends when `produce` does. What that throws is sent as a last event, `failed`. As `lines`, only the
   * events' data is sent, and a stream that is cut short breaks the connection, so that it cannot pass for whole.
   */
  open(request: Request, produce: (sink: Sink) => Promise<void>, framing: Framing = 'events'): Response {
    const headers = { 'content-type': STREAM_TYPES[framing], 'x-accel-buffering': 'no' };
    // A HEAD response has no body, so nobody would read the stream or cancel it.
    if (request.method === 'HEAD') return new Response(null, { headers });
    const { holder, expiresAtMs = Infinity } = this.terms.get(request) ?? {};
    this.checkRoom(holder);
    const subscriber = new Subscriber(request.signal, expiresAtMs, framing);
    this.subscribers.set(subscriber, holder);
    const release = (): void => void this.subscribers.delete(subscriber);
    if (subscriber.signal.aborted) release();
    subscriber.signal.addEventListener('abort', release);
    void produce(subscriber)
      .catch((error: unknown) => (subscriber.signal.aborted ? undefined : subscriber.fail(this.toRefusal(error))))
      .then(() => subscriber.end(true));
    return new Response(subscriber.body, { headers });
  }

  close(): void {
    this.isClosed = true;
    for (const subscriber of this.subscribers.keys()) subscriber.end();
  }

  /**
   * Refuses a stream if too many are open. A token's holder gets only a share, so that it cannot crowd out the others.
   */
  private checkRoom(holder: string | undefined): void {
    if (this.isClosed) throw new ApiError(503, 'closing', 'This server is closing.', 'Connect again.');
    const held = holder === undefined ? 0 : [...this.subscribers.values()].filter((it) => it === holder).length;
    if (this.subscribers.size < this.max && held < Math.max(10, this.max / 10)) return;
    throw new ApiError(429, 'tooManyStreams', 'Too many event streams are open.', 'Close some, or try again later.');
  }
}

class Subscriber implements Sink {
  private readonly ended = new AbortController();
  readonly signal = this.ended.signal;
  readonly body: ReadableStream<Uint8Array>;
  private queue!: ReadableStreamDefaultController<Uint8Array>;
  private readonly waiting: (() => void)[] = [];
  private stalledBeats = 0;

  constructor(
    gone: AbortSignal,
    private readonly expiresAtMs: number,
    private readonly framing: Framing,
  ) {
    this.body = new ReadableStream<Uint8Array>(
      {
        start: (controller) => void (this.queue = controller),
        pull: () => this.makeRoom(),
        cancel: () => this.ended.abort(),
      },
      new ByteLengthQueuingStrategy({ highWaterMark: BUFFERED_BYTES }),
    );
    const beats = setInterval(() => this.beat(), KEEP_ALIVE_MS).unref();
    this.signal.addEventListener('abort', () => {
      clearInterval(beats);
      this.makeRoom();
    });
    // Nobody is left to tell that the stream is not whole.
    gone.addEventListener('abort', () => this.end(true), { signal: this.signal });
    if (gone.aborted) this.end();
    // Sends the headers now, whenever the first event may come.
    if (framing === 'events') this.write(': open\n\n');
  }

  send(event: string, data: unknown, id?: string): Promise<void> {
    return this.sendJson(event, JSON.stringify(data), id);
  }

  async sendJson(event: string, json: string, id?: string): Promise<void> {
    if (this.framing === 'lines') this.write(`${json}\n`);
    else this.write(`event: ${event}\n${id === undefined ? '' : `id: ${id}\n`}data: ${json}\n\n`);
    if (!this.signal.aborted && this.isFull) await new Promise<void>((resolve) => this.waiting.push(resolve));
  }

  sleep(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.signal }).catch(() => {});
  }

  async fail(refusal: ApiError): Promise<void> {
    if (this.framing === 'events') return this.send('failed', refusal.body);
    this.queue.error(refusal);
    this.ended.abort();
  }

  end(isWhole = false): void {
    if (this.signal.aborted) return;
    if (isWhole || this.framing === 'events') this.queue.close();
    else this.queue.error(new Error('The stream was cut short.'));
    this.ended.abort();
  }

  private get isFull(): boolean {
    return this.queue.desiredSize! <= 0;
  }

  private write(text: string): void {
    if (Date.now() >= this.expiresAtMs) this.end();
    if (!this.signal.aborted) this.queue.enqueue(Buffer.from(text));
  }

  private beat(): void {
    // JSON may begin with spaces.
    if (!this.isFull) return this.write(this.framing === 'events' ? ': alive\n\n' : ' ');
    if (++this.stalledBeats < MAX_STALLED_BEATS) return;
    this.queue.error(new Error('The reader of an event stream has stopped reading.'));
    this.ended.abort();
  }

  private makeRoom(): void {
    this.stalledBeats = 0;
    for (const resume of this.waiting.splice(0)) resume();
  }
}

/** Gives all who ask for one key within `freshMs` the same answer, so that more subscribers cost no more reads. */
export function shared<T>(freshMs: number, read: (key: string) => Promise<T>): (key?: string) => Promise<T> {
  const answers = new Map<string, Promise<T>>();
  return (key = '') => {
    let answer = answers.get(key);
    if (answer) return answer;
    // The read is everyone's, so it must not end when the caller who began it hangs up.
    answer = ambient.run({ ...ambient.getStore(), limit: undefined }, read, key);
    answers.set(key, answer);
    const forget = (): void => void answers.delete(key);
    answer.then(() => setTimeout(forget, freshMs).unref(), forget);
    return answer;
  };
}
