// `Headers`, `URLSearchParams`, `Request` and `Response`, which keep their state outside their properties.
import { types } from 'node:util';
import { ValueError } from '../base/errors';
import { MAX_PAYLOAD_BYTES } from '../base/limits';
import { messageOf } from '../base/show';
import { parseStoredJson } from '../base/value-limit';
import type { FetchResponse } from '../model/fetch';

type Message = Request | Response;
type Pairs = [name: string, value: string][];
/** `used` stands for a body that its owner had read, and that the copy therefore cannot read either. */
type Body = Uint8Array | 'used' | undefined;

/** Each argument of a list takes a round of reading, and a getter could give a new message in every round. */
const MAX_ROUNDS = 16;
const REQUEST_FIELDS = [
  'method',
  'redirect',
  'credentials',
  'cache',
  'mode',
  'integrity',
  'keepalive',
  'referrer',
  'referrerPolicy',
] as const;

type ResponseData = Omit<FetchResponse, 'body'> & { body?: Body; type?: Response['type'] };
type RequestData = Pick<Request, 'url' | (typeof REQUEST_FIELDS)[number]> & { headers: Pairs; body?: Body };

/** Stored runs depend on these shapes. */
export type WebValue = ['Headers' | 'URLSearchParams', Pairs] | ['Request', RequestData] | ['Response', ResponseData];

/** A body can be read only by waiting, and values are stored synchronously. These are the bodies that are at hand. */
const bodies = new WeakMap<object, Uint8Array>();

/** Thrown for a value that can be stored once `readBodies` has read these. */
export class UnreadBodiesError extends ValueError {
  readonly #messages: Set<Message>;

  constructor(message: string, messages: Set<Message>) {
    super(message);
    this.#messages = messages;
  }

  /** Reads copies, so that the owners can still read theirs. With `isGivenUp` they will not, as after a `return`. */
  async readBodies(isGivenUp: boolean, signal?: AbortSignal): Promise<void> {
    let room = MAX_PAYLOAD_BYTES;
    for (const message of this.#messages) {
      const body = await readBody(message, room, isGivenUp, signal);
      room -= body.length;
      bodies.set(message, body);
    }
  }
}

/**
 * Calls `store`. Only if that lacks bodies does it give a promise: it then calls `onReading`, reads them until the signal
 * from that aborts, and calls `store` again. A caller that gives `onReading` has no further use for the bodies.
 */
export function storeWithBodies<T>(
  store: () => T,
  onReading?: () => AbortSignal | undefined,
  rounds = MAX_ROUNDS,
): T | Promise<T> {
  try {
    return store();
  } catch (error) {
    // A custom converter's errors are wrapped.
    const unread = [error, (error as Error | undefined)?.cause].find((it) => it instanceof UnreadBodiesError);
    if (!unread || rounds === 0) throw error;
    return unread
      .readBodies(onReading !== undefined, onReading?.())
      .then(() => storeWithBodies(store, onReading, rounds - 1));
  }
}

async function readBody(
  message: Message,
  maxBytes: number,
  isGivenUp: boolean,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  try {
    const reader = streamOf(message).getReader();
    // The connection closes only once the original is cancelled as well. A failed cancel adds nothing to the error.
    const cancel = (): void => void Promise.allSettled([reader.cancel(), isGivenUp && message.body!.cancel?.()]);
    signal?.addEventListener('abort', cancel);
    const chunks: Uint8Array[] = [];
    for (let size = 0, next = await reader.read(); !next.done; next = await reader.read()) {
      chunks.push(next.value);
      if ((size += next.value.length) <= maxBytes) continue;
      cancel();
      throw new Error(`it is over the payload limit of ${MAX_PAYLOAD_BYTES / 2 ** 20} MiB. Pass a reference to it`);
    }
    if (signal?.aborted) throw new Error('it did not end in time. Read it in the activity');
    return Buffer.concat(chunks);
  } catch (error) {
    throw new ValueError(`Cannot store the body of a Request or Response: ${messageOf(error)}.`, error);
  }
}

/** node-fetch's classes have the same names, and a buffer or a Node stream as body. A copy of such a stream would stall. */
function streamOf(message: Message): ReadableStream<Uint8Array> {
  if (typeof message.body!.getReader === 'function') return message.clone().body!;
  return new Response(message.body).body!;
}

/** Remembers the body that a message was made with, if that is text or bytes. */
export function noteBody<M extends Message>(message: M, body: unknown): M {
  if (typeof body === 'string' || body instanceof URLSearchParams) bodies.set(message, Buffer.from(String(body)));
  else if (types.isAnyArrayBuffer(body)) bodies.set(message, new Uint8Array(body).slice());
  else if (ArrayBuffer.isView(body))
    bodies.set(message, new Uint8Array(new Uint8Array(body.buffer, body.byteOffset, body.byteLength)));
  return message;
}

/** Undefined if `className` is none of the four. A message whose body is not at hand is passed to `onUnread`. */
export function toWebValue(value: object, className: string, onUnread: (it: Message) => void): WebValue | undefined {
  if (className === 'Headers' || className === 'URLSearchParams') return [className, [...(value as Headers)]];
  if (className !== 'Request' && className !== 'Response') return undefined;
  const message = value as Message;
  let body: Body = bodies.get(message);
  if (!body && message.bodyUsed) body = 'used';
  else if (!body && message.body) onUnread(message);
  const common = { url: message.url, headers: [...message.headers], body };
  if (className === 'Request') {
    const fields = Object.fromEntries(REQUEST_FIELDS.map((name) => [name, (message as Request)[name]]));
    return [className, { ...fields, ...common } as RequestData];
  }
  const { status, statusText, redirected, type } = message as Response;
  return [className, { ...common, status, statusText, redirected, type }];
}

export function fromWebValue([className, data]: WebValue): object {
  if (className === 'Request') return toRequest(data);
  if (className === 'Response') return toResponse(data);
  return className === 'Headers' ? new Headers(data) : new URLSearchParams(data);
}

function toRequest(data: RequestData): Request {
  const { url, method, headers, body, redirect, credentials, integrity, keepalive } = data;
  const init = { method, headers, body: body && copyOf(body), redirect, credentials, integrity, keepalive };
  // The constructor refuses some of the values that these can have.
  const { cache, mode, referrer, referrerPolicy } = data;
  const own = { cache, mode, referrer, referrerPolicy, clone: () => toRequest(data) };
  return withBody(new Request(url, init), body, own);
}

export function toResponse(data: ResponseData): Response {
  const { url, redirected, status, statusText, headers, body, type } = data;
  const own = { url, redirected, status, statusText, ok: status >= 200 && status < 300, ...(type && { type }) };
  // The constructor refuses some statuses that a server may send.
  const isAccepted = status >= 200 && status <= 599 && !(body && [204, 205, 304].includes(status));
  const response = new Response(body && copyOf(body), isAccepted ? { headers, status } : { headers });
  return withBody(response, body, { ...own, clone: () => toResponse(data) });
}

function copyOf(body: Body): Uint8Array<ArrayBuffer> {
  return new Uint8Array(body === 'used' ? [] : (body ?? []));
}

/**
 * Replaces the methods that read the body. Node's own take a number of microtasks that differs between its versions,
 * which could reorder a replay.
 */
function withBody<M extends Message>(message: M, body: Body, fields: object): M {
  if (body === 'used') {
    void message.body!.cancel();
    return Object.defineProperties(message, Object.getOwnPropertyDescriptors(fields));
  }
  if (body) bodies.set(message, body);
  const text = (): string => new TextDecoder().decode(body);
  const own = {
    ...fields,
    text: async () => text(),
    json: async () => parseStoredJson(text(), `The ${'status' in message ? 'response' : 'request'}'s body`),
    bytes: async () => copyOf(body),
    arrayBuffer: async () => copyOf(body).buffer,
  };
  return Object.defineProperties(message, Object.getOwnPropertyDescriptors(own));
}
