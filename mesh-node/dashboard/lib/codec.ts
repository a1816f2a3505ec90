import { Unpackr } from 'msgpackr/unpack-no-eval';
import type { Tagged } from '../../../src/payload/tags';
import type { EncodedPayload } from '../../http/types';
import { post, server } from './api';
import { isEncoded, unescaped } from './payloads';
import { codecAuthorization } from './settings';

type Encoded = EncodedPayload['$encoded'];

const TIMEOUT_MS = 30_000;
const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: true });

function bytesOf(base64 = ''): Uint8Array {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

function base64Of(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}

function textOf(base64?: string): string {
  return new TextDecoder().decode(bytesOf(base64));
}

export function encodingOf({ metadata }: Encoded): string {
  return textOf(metadata?.encoding);
}

async function transform(
  direction: 'encode' | 'decode',
  payloads: Encoded[],
  ...signals: AbortSignal[]
): Promise<Encoded[]> {
  const { codecServer, namespace } = server.value!;
  const headers = new Headers({ 'content-type': 'application/json', 'x-namespace': namespace });
  if (codecAuthorization.value) headers.set('authorization', codecAuthorization.value);
  const response = await fetch(`${codecServer!.replace(/\/+$/, '')}/${direction}`, {
    method: 'POST',
    headers,
    body: JSON.stringify({ payloads }),
    signal: AbortSignal.any([...signals, AbortSignal.timeout(TIMEOUT_MS)]),
  }).catch(() => {
    throw new Error(`The codec server at ${codecServer} does not answer, or does not allow ${location.origin}.`);
  });
  if (response.status === 401) throw new Error('The codec server wants authorization. Enter it under Settings.');
  if (!response.ok) throw new Error(`The codec server answered with HTTP ${response.status}.`);
  return (await response.json()).payloads;
}

/** Whether the codec server has codecs that the node lacks, so that the node would store a value in clear. */
export function needsCodecServer(): boolean {
  const { codecServer, hasCodecs } = server.value!;
  return Boolean(codecServer) && !hasCodecs;
}

/**
 * Posts a body that holds values which someone has typed. `bodyOf` makes the body from them.
 * If only the codec server has the codecs, it encodes the values first, so that they are not stored in clear.
 */
export async function postValues<T>(url: string, values: unknown[], bodyOf: (values: unknown[]) => object): Promise<T> {
  if (!needsCodecServer() || values.length === 0) return post(url, bodyOf(values));
  const plain = values.map((value) => ({
    metadata: { encoding: btoa(value === undefined ? 'binary/null' : 'json/plain') },
    data: base64Of(new TextEncoder().encode(JSON.stringify(value))),
  }));
  const encoded = (await transform('encode', plain)).map(($encoded) => ({ $encoded }));
  return post(`${url}${url.includes('?') ? '&' : '?'}encoded=true`, bodyOf(encoded));
}

/** The value of a payload in the API's form. It stays encoded if there is no codec server. */
export async function readValue(payload: unknown, signal: AbortSignal): Promise<unknown> {
  return isEncoded(payload) && server.value?.codecServer ? decodePayload(payload.$encoded, signal) : unescaped(payload);
}

/** Has the codec server decode a payload. The plain text goes straight to this browser, and never through the node. */
export async function decodePayload(encoded: Encoded, signal: AbortSignal): Promise<unknown> {
  const [decoded] = await transform('decode', [encoded], signal);
  const encoding = encodingOf(decoded);
  if (encoding === 'binary/msgpack')
    return JSON.parse(JSON.stringify(toJson(unpackr.unpack(bytesOf(decoded.data))) ?? null));
  if (encoding.startsWith('json/')) return JSON.parse(textOf(decoded.data));
  if (encoding === 'binary/null') return null;
  if (encoding === 'binary/plain') return decoded.data;
  throw new Error(`The codec server gave a payload in ${encoding}, which the dashboard cannot read.`);
}

/** Converts a value from the stored form of `src/payload/tags` to the JSON that the API would have shown. */
function toJson(flat: unknown): unknown {
  if (typeof flat === 'bigint' || (typeof flat === 'number' && !Number.isFinite(flat))) return String(flat);
  if (typeof flat !== 'object' || flat === null) return flat;
  if (Array.isArray(flat)) return flat.map(toJson);
  if (flat instanceof Uint8Array) return base64Of(flat);
  if (!('$t' in flat)) return Object.fromEntries(Object.entries(flat).map(([key, value]) => [key, toJson(value)]));

  const { $t: tag, v: content } = flat as Tagged;
  switch (tag) {
    case '-0':
      return 0;
    case 'String':
      return new TextDecoder('utf-16le').decode(content);
    case 'BigInt':
      return content.replace(/[\da-f]+/, (digits) => String(BigInt(`0x${digits}`)));
    case 'Date':
      return new Date(content).toJSON();
    case 'RegExp':
      return `/${toJson(content[0])}/${content[1]}`;
    case 'Binary':
      return toJson(content[1]);
    case 'Map':
    case 'Object': {
      const pairs = toJson(content) as [unknown, unknown][];
      return pairs.every(([key]) => typeof key === 'string') ? Object.fromEntries(pairs) : pairs;
    }
    case 'Error':
      return { name: content[0], ...(toJson(content[1]) as object), ...(toJson(content[2]) as object) };
    default:
      return toJson(content);
  }
}
