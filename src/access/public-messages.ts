import type { Headers } from '../model/interception';
import { TRACE_HEADER } from '../payload/headers';
import { defaultPayloadConverter } from '../payload/payload-converter';
import type { Entry } from '../storage/store';

// What the messages of the public subjects have in common: their NATS headers, and what tells one from another.

/** W3C's headers, which OpenTelemetry's default propagators write. */
const TRACE_LINE = /^(traceparent|tracestate|baggage):[ \t]*([^\r\n]{1,8192})\r$/gim;
const ORIGIN_LINE = /^Jetmesh-Origin: (\d{1,16}) (\d{1,16})\r$/m;
const RETRIED_START_LINE = /^Nats-Msg-Id: retry-[\w=-]+\.start-[\d-]+\r$/m;

/** Where and when a message was first stored. Every delivery has the same origin, and so has a restored copy. */
export interface Origin {
  revision: number;
  storedAtMs: number;
}

export function originOf({ revision, storedAtMs = 0, headers }: Entry): Origin {
  const noted = headers ? ORIGIN_LINE.exec(headers) : null;
  return noted ? { revision: Number(noted[1]), storedAtMs: Number(noted[2]) } : { revision, storedAtMs };
}

export function messageId(kind: 'start' | 'signal', { revision, storedAtMs }: Origin): string {
  return `${kind}-${revision}-${storedAtMs}`;
}

/** The id of the message that retries a dead letter. It is the same for all who retry it, so a stream keeps one. */
export function retryMessageId(letterId: string, filedAtMs: number): string {
  return `retry-${letterId}-${filedAtMs}`;
}

/** Whether a start message is the retry of a dead letter, which was named by `messageId`. */
export function isRetriedStart({ headers }: Entry): boolean {
  return RETRIED_START_LINE.test(headers ?? '');
}

/** The header lines that a copy of the message needs, to be taken for the same message in the same trace. */
export function headersOfCopy(entry: Entry): string {
  const { revision, storedAtMs } = originOf(entry);
  const traced = Object.entries(traceOf(entry.headers)).map(([name, value]) => `${name}: ${value}\r\n`);
  return `Jetmesh-Origin: ${revision} ${storedAtMs}\r\n${traced.join('')}`;
}

/** The trace context in a NATS header block, as the header that a traced client would have sent. */
export function traceHeaders(block: string | undefined): Headers {
  const carrier = traceOf(block);
  return Object.keys(carrier).length > 0 ? { [TRACE_HEADER]: defaultPayloadConverter.toPayload(carrier)! } : {};
}

function traceOf(block: string | undefined): Record<string, string> {
  if (!block) return {};
  return Object.fromEntries(Array.from(block.matchAll(TRACE_LINE), ([, name, value]) => [name.toLowerCase(), value]));
}
