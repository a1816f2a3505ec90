import nodeCrypto from 'node:crypto';
import { types } from 'node:util';
import { DeterminismViolationError } from '../../base/errors';
import { show } from '../../base/show';
import { maybeCurrentRun } from '../execution/context';
import type { LiveRun } from '../execution/live-run';

// `crypto` and `node:crypto` for bundled code. What they draw from a run's seed is part of the stored format.

const MAX_BYTES_AT_ONCE = 65_536;
const INTEGER_RANGE = 2 ** 48;

/** The AES-256-CTR key stream of a run's secret seed, so that no value gives away another. */
class KeyStream {
  readonly cipher: nodeCrypto.Cipher;

  constructor({ secretSeed }: LiveRun) {
    const key = nodeCrypto.createHash('sha256').update(secretSeed!).digest();
    this.cipher = nodeCrypto.createCipheriv('aes-256-ctr', key, new Uint8Array(16));
  }
}

function fill(bytes: Uint8Array): void {
  const run = maybeCurrentRun();
  if (run?.isFormat1 && !run.readOnly) {
    throw new DeterminismViolationError(
      'This run began before its namespace was upgraded to format 2, and has no seed for node:crypto. ' +
        'Draw the value in sideEffect(), or use uuid4().',
    );
  }
  // Code that replay skips must not draw from the run's own sequence.
  if (run?.secretSeed === undefined || run.readOnly) nodeCrypto.randomFillSync(bytes);
  else bytes.set(run.part(KeyStream).cipher.update(new Uint8Array(bytes.length)));
}

function bytesOf(target: ArrayBufferView | ArrayBufferLike): Uint8Array {
  if (ArrayBuffer.isView(target)) return new Uint8Array(target.buffer, target.byteOffset, target.byteLength);
  if (types.isAnyArrayBuffer(target)) return new Uint8Array(target);
  throw new TypeError(`Random bytes go into a typed array or an ArrayBuffer, but got ${show(target)}.`);
}

function getRandomValues<T extends ArrayBufferView>(array: T): T {
  if (!types.isTypedArray(array) || array[Symbol.toStringTag].startsWith('Float'))
    throw new DOMException('getRandomValues() needs a typed array of integers.', 'TypeMismatchError');
  if (array.byteLength > MAX_BYTES_AT_ONCE)
    throw new DOMException(`getRandomValues() fills at most ${MAX_BYTES_AT_ONCE} bytes.`, 'QuotaExceededError');
  fill(bytesOf(array));
  return array;
}

function randomBytes(size: number, callback?: unknown): Buffer {
  if (callback !== undefined) throw new TypeError('In a workflow, randomBytes() takes no callback. Use its result.');
  const bytes = Buffer.alloc(size);
  fill(bytes);
  return bytes;
}

function randomFillSync<T extends ArrayBufferView | ArrayBufferLike>(target: T, offset = 0, size?: number): T {
  const bytes = bytesOf(target);
  const unit = (target as { BYTES_PER_ELEMENT?: number }).BYTES_PER_ELEMENT ?? 1;
  const [start, end] = [offset * unit, size === undefined ? bytes.length : (offset + size) * unit];
  if (!(start >= 0 && start <= end && end <= bytes.length))
    throw new RangeError('The offset and size of randomFillSync() must lie within its buffer.');
  fill(bytes.subarray(start, end));
  return target;
}

function randomUUID(): string {
  const bytes = randomBytes(16);
  bytes[6] = (bytes[6] & 0x0f) | 0x40;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function randomInt(first: number, second?: number, callback?: unknown): number {
  if (callback !== undefined || typeof second === 'function')
    throw new TypeError('In a workflow, randomInt() takes no callback. Use its result.');
  const [min, max] = second === undefined ? [0, first] : [first, second];
  const range = max - min;
  if (!Number.isSafeInteger(min) || !Number.isSafeInteger(max) || range <= 0 || range >= INTEGER_RANGE)
    throw new RangeError('In a workflow, randomInt() takes whole numbers min < max, less than 2 ** 48 apart.');
  // Draws from the last, incomplete round of the range would favour the low numbers.
  for (const limit = INTEGER_RANGE - (INTEGER_RANGE % range); ;) {
    const drawn = randomBytes(6).readUIntBE(0, 6);
    if (drawn < limit) return min + (drawn % range);
  }
}

/** It has no `subtle`, whose promises resolve outside the run's turn. */
export const workflowCrypto = { getRandomValues, randomUUID };

const { createHash, createHmac, hash, timingSafeEqual, getHashes } = nodeCrypto;
const allowed = { createHash, createHmac, hash, timingSafeEqual, getHashes, randomBytes, randomFillSync, randomInt };

function refused(name: string): () => never {
  return function () {
    throw new DeterminismViolationError(
      `Workflow code has only the hashes and the random values of node:crypto. Call ${name}() in an activity.`,
    );
  };
}

export const cryptoModule: object = {
  ...Object.fromEntries(
    Object.entries(Object.getOwnPropertyDescriptors(nodeCrypto)).flatMap(([name, { value }]) =>
      typeof value === 'function' ? [[name, refused(name)]] : [],
    ),
  ),
  ...allowed,
  ...workflowCrypto,
  webcrypto: workflowCrypto,
};
