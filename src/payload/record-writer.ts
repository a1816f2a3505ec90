// A MessagePack writer for the engine's own records, which need only a few of its types. msgpackr still reads them, but
// its general packer is slower: it walks an object twice to leave out undefined fields.
import { slab } from './slab';

/** For strings up to this length, a loop over the characters is faster than a call into native code. */
const SHORT = 64;

/**
 * Packs one of the engine's own records as standard MessagePack: plain objects, arrays, strings, numbers, booleans,
 * null and bytes. Undefined members are left out. Copy the result to keep it for long, because it keeps the whole slab
 * from being garbage collected.
 */
export function pack(value: unknown): Uint8Array {
  slab.begin();
  write(value);
  return slab.finish();
}

function write(value: unknown): void {
  slab.reserve(9);
  if (typeof value === 'string') writeString(value);
  else if (typeof value === 'number') writeNumber(value);
  else if (typeof value === 'boolean') slab.bytes[slab.end++] = value ? 0xc3 : 0xc2;
  else if (value === undefined || value === null) slab.bytes[slab.end++] = 0xc0;
  else if (Array.isArray(value)) writeArray(value);
  else if (ArrayBuffer.isView(value)) writeBytes(value as Uint8Array);
  else if (typeof value === 'object') writeMap(value as Record<string, unknown>);
  else throw new TypeError(`A record cannot hold a ${typeof value}.`);
}

function writeNumber(value: number): void {
  if (value >>> 0 !== value) {
    slab.bytes[slab.end] = 0xcb;
    slab.view.setFloat64(slab.end + 1, value);
    slab.end += 9;
  } else if (value < 0x80) slab.bytes[slab.end++] = value;
  else writeLength(0xcd, value);
}

/** Writes the 16-bit form of a MessagePack type, or its 32-bit form, whose type code is one higher. */
function writeLength(type16: number, length: number): void {
  const isWide = length > 0xffff;
  slab.bytes[slab.end] = isWide ? type16 + 1 : type16;
  if (isWide) slab.view.setUint32(slab.end + 1, length);
  else slab.view.setUint16(slab.end + 1, length);
  slab.end += isWide ? 5 : 3;
}

function writeString(text: string): void {
  const { length } = text;
  if (length <= SHORT) {
    slab.reserve(length + 2);
    const { bytes, end } = slab;
    const first = end + (length < 32 ? 1 : 2);
    let seen = 0;
    for (let index = 0; index < length; index++) seen |= bytes[first + index] = text.charCodeAt(index);
    if (seen < 0x80) {
      bytes[end] = length < 32 ? 0xa0 | length : 0xd9;
      if (length >= 32) bytes[end + 1] = length;
      slab.end = first + length;
      return;
    }
  }
  const size = Buffer.byteLength(text);
  slab.reserve(size + 5);
  writeLength(0xda, size);
  slab.end += slab.bytes.write(text, slab.end);
}

function writeBytes(bytes: Uint8Array): void {
  slab.reserve(bytes.length + 5);
  writeLength(0xc5, bytes.length);
  slab.bytes.set(bytes, slab.end);
  slab.end += bytes.length;
}

function writeArray(items: unknown[]): void {
  if (items.length < 16) slab.bytes[slab.end++] = 0x90 | items.length;
  else writeLength(0xdc, items.length);
  for (let index = 0; index < items.length; index++) write(items[index]);
}

function writeMap(members: Record<string, unknown>): void {
  // The offset is relative to the record's start, since the record may move to a new buffer before the count is known.
  const countAt = slab.end - slab.start + 1;
  slab.bytes[slab.end] = 0xde;
  slab.end += 3;
  let count = 0;
  for (const name in members) {
    const value = members[name];
    if (value === undefined) continue;
    writeString(name);
    write(value);
    count++;
  }
  if (count > 0xffff) throw new RangeError('An object in a record may have at most 65,535 members.');
  slab.view.setUint16(slab.start + countAt, count);
}
