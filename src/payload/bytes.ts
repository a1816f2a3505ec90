import type { Packr, Unpackr } from 'msgpackr';
import { C1, RESET_BUFFER_MODE, REUSE_BUFFER_MODE } from './msgpackr';

const MAX_IDLE_SCRATCH_BYTES = 8 * 1024 * 1024;

/** A `Buffer` over the same memory. */
export function viewOf(bytes: ArrayBufferView): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Packs a value and copies the result, because all users of msgpackr in the process share its output buffer. */
export function packWith(packr: Packr, value: unknown): Uint8Array {
  const scratch = packr.pack(value, REUSE_BUFFER_MODE | RESET_BUFFER_MODE) as Buffer & { start: number; end: number };
  const bytes = Buffer.allocUnsafe(scratch.end - scratch.start);
  scratch.copy(bytes, 0, scratch.start, scratch.end);
  if (scratch.length > MAX_IDLE_SCRATCH_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(8192));
  return bytes;
}

/** Unpacks one value. Pass a fresh view from {@link viewOf}, because msgpackr adds a property to the bytes it reads. */
export function unpackWith(unpackr: Unpackr, view: Buffer, neverUsed: unknown = C1): unknown {
  const value: unknown = unpackr.unpack(view);
  if (value === neverUsed) throw new Error('The byte 0xc1 is not MessagePack');
  return value;
}
