// Argument checks that both stores share, so that a mistake fails in memory just as it would against NATS.
import { StoreError, type Lane } from './store';

const MAX_NAMESPACE_LENGTH = 64;
const MAX_NAME_LENGTH = 240;
/** A server drops the connection of a client whose protocol line exceeds 4,096 bytes. */
const MAX_KEY_BYTES = 3_500;
const MAX_ID_LENGTH = 3_500;
const YEAR_2200_MS = Date.UTC(2200, 0);

// This allows more characters than `Store` documents, since any NATS client can choose the keys of a public queue.
const KEY = /^(?![*>](?:\.|$))[!-\-/-\uffff]+(?:\.(?![*>](?:\.|$))[!-\-/-\uffff]+)*$/;
const PATTERN = /^(?:(?!>\.)[!-\-/-\uffff]+\.)*[!-\-/-\uffff]+$/;

function refuse(what: string, value: unknown, remedy: string): never {
  throw new StoreError('refused', `${JSON.stringify(String(value).slice(0, 100))} is not a valid ${what}. ${remedy}`);
}

function fits(key: string): boolean {
  return key.length * 3 <= MAX_KEY_BYTES || Buffer.byteLength(key) <= MAX_KEY_BYTES;
}

export function checkNamespace(namespace: string): void {
  if (typeof namespace === 'string' && /^[\w-][\w.-]*$/.test(namespace) && namespace.length <= MAX_NAMESPACE_LENGTH)
    return;
  refuse(
    'namespace',
    namespace,
    `Use 1 to ${MAX_NAMESPACE_LENGTH} of the characters A-Z a-z 0-9 _ - and, after the first, dots.`,
  );
}

export function checkName(name: string): void {
  if (/^[\w=-]+$/.test(name) && name.length <= MAX_NAME_LENGTH) return;
  refuse('name', name, `Use 1 to ${MAX_NAME_LENGTH} of the characters A-Z a-z 0-9 _ - =.`);
}

export function isKey(key: string): boolean {
  return fits(key) && KEY.test(key);
}

export function checkKey(key: string): void {
  if (isKey(key)) return;
  refuse('key', key, `Join tokens with single dots, without spaces or wildcards, in at most ${MAX_KEY_BYTES} bytes.`);
}

export function checkPattern(pattern: string): void {
  if (fits(pattern) && PATTERN.test(pattern)) return;
  refuse('pattern', pattern, 'Join tokens with single dots, without spaces, and use ">" only as the last.');
}

export function checkLane({ name, pattern, leaseMs }: Lane): void {
  checkName(name);
  checkPattern(pattern);
  if (!(leaseMs >= 1 && Number.isFinite(leaseMs))) refuse('lease', leaseMs, 'Use a positive number of milliseconds.');
}

export function checkMessageId(id: string): void {
  if (id.length <= MAX_ID_LENGTH && /^[!-~]+$/.test(id)) return;
  refuse('message id', id, `Use 1 to ${MAX_ID_LENGTH} printable ASCII characters, without spaces.`);
}

export function checkSchedule(key: string, atMs: number, targetKey: string): void {
  checkKey(key);
  checkKey(targetKey);
  if (key === targetKey) refuse('target', targetKey, "It must differ from the schedule's own key.");
  if (!(atMs < YEAR_2200_MS)) refuse('time to schedule', atMs, 'Use a time before the year 2200.');
}

export function checkSize(value: Uint8Array, maxValueBytes: number): void {
  if (value.length <= maxValueBytes) return;
  throw new StoreError(
    'refused',
    `A value of ${value.length} bytes is over the limit of ${maxValueBytes} for one message. ` +
      `Send less, or raise max_payload on the NATS server.`,
  );
}

export function closedError(): StoreError {
  return new StoreError('refused', 'The connection is closed. Open a new one.');
}
