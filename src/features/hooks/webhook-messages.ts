import { ValueError } from '../../base/errors';
import { MAX_PAYLOAD_BYTES } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { stringifyWithin } from '../../base/size';
import { BUILT_IN_PREFIX } from '../../model/built-in';

export const WEBHOOK_PATH = '/webhooks';
/** How long a request waits for a response that the workflow makes. */
export const WEBHOOK_WAIT_MS = 30_000;

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** A request as history holds it. */
export interface StoredRequest {
  method: string;
  /** Names are in lower case. */
  headers: Record<string, string>;
  /** With its `?`, or empty. */
  search: string;
  /** In base64, which every payload converter can store. */
  body: string;
}

/** What a webhook's caller is answered. */
export interface WebhookResponse {
  /** From 200 to 599. 200 by default. */
  status?: number;
  headers?: Record<string, string>;
  /** Text and bytes are sent as they are, and anything else as JSON. */
  body?: unknown;
}

export interface StoredResponse {
  status: number;
  headers: Record<string, string>;
  /** In base64. */
  body: string;
}

const checkResponse = knownOptions("A webhook's response", ['status', 'headers', 'body']);

export function compileResponse(response: WebhookResponse): StoredResponse {
  if (response instanceof Response) {
    throw new TypeError("A webhook's response is plain data, as in { status: 200, body: 'ok' }, and not a Response.");
  }
  checkResponse(response);
  const { status = 200, body } = response;
  if (!Number.isInteger(status) || status < 200 || status > 599) {
    throw new ValueError(`A response's status must be from 200 to 599, but is ${show(status)}.`);
  }
  const given = Object.entries(response.headers ?? {}).map(([name, value]) => {
    if (HEADER_NAME.test(name) && typeof value === 'string' && HEADER_VALUE.test(value))
      return [name.toLowerCase(), value];
    throw new ValueError(`HTTP cannot carry the header ${show(name)} with the value ${show(value)}.`);
  });
  const [type, bytes] = encodeBody(body);
  const headers = Object.fromEntries(type ? [['content-type', type], ...given] : given);
  return { status, headers, body: bytes.toString('base64') };
}

function encodeBody(body: unknown): [type: string | undefined, bytes: Buffer] {
  if (body === undefined) return [undefined, Buffer.alloc(0)];
  if (typeof body === 'string') return ['text/plain; charset=utf-8', Buffer.from(body)];
  if (ArrayBuffer.isView(body))
    return ['application/octet-stream', Buffer.from(body.buffer, body.byteOffset, body.byteLength)];
  return ['application/json', Buffer.from(stringifyWithin(MAX_PAYLOAD_BYTES, body, "A response's body") ?? 'null')];
}

/**
 * A workflow's response is a kept message to this token, which no hook holds. The HTTP request that waits reads it from
 * the token's record.
 */
export function replyToken(messageId: string): string {
  return `${BUILT_IN_PREFIX}reply:${messageId}`;
}

/** The URL can be given as a function, for a server whose port is not known yet. A string is checked at once. */
export function compilePublicUrl(given: string | (() => string | undefined) | undefined): () => string | undefined {
  if (typeof given === 'function') return () => checkPublicUrl(given());
  const url = checkPublicUrl(given);
  return () => url;
}

/** Returns the URL without a trailing slash. */
function checkPublicUrl(url: string | undefined): string | undefined {
  if (url === undefined) return undefined;
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.search || parsed.hash || parsed.username) {
    throw new ValueError(`publicUrl must be like https://hooks.example.com, with a path at most, but is ${show(url)}.`);
  }
  return (parsed.origin + parsed.pathname).replace(/\/+$/, '');
}
