// A MessagePack writer for the engine's own records, which need only a few of its types. msgpackr still reads them, but
// its general packer took a sixth of a busy node's time: it encodes each field name anew every time, and walks an
// object twice to leave out undefined fields.

const SLAB_BYTES = 64 * 1024;
const MAX_NAMES_KEPT = 512;
/** For strings up to this length, a loop over the characters is faster than a call into native code. */
const SHORT = 64;

/**
 * Packed records are slices of this buffer, and are never overwritten. That saves an allocation and a copy for each.
 */
let slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
let view = new DataView(slab.buffer);
let start = 0;
let end = 0;
const packedNames = new Map<string, number[]>();

/**
 * Packs one of the engine's own records as standard MessagePack: plain objects, arrays, strings, numbers, booleans,
 * null and bytes. Undefined members are left out. Copy the result to keep it for long, because it keeps the whole slab
 * from being garbage collected.
 */
export function pack(value: unknown): Uint8Array {
  end = start;
  write(value);
  const bytes = slab.subarray(start, end);
  start = end;
  if (slab.length > SLAB_BYTES) moveToSlab(SLAB_BYTES);
  return bytes;
}

function reserve(bytes: number): void {
  if (end + bytes > slab.length) moveToSlab(Math.max(SLAB_BYTES, 2 * (end - start + bytes)));
}

function moveToSlab(size: number): void {
  const next = Buffer.allocUnsafeSlow(size);
  end = slab.copy(next, 0, start, end);
  start = 0;
  slab = next;
  view = new DataView(next.buffer);
}

function write(value: unknown): void {
  reserve(9);
  if (typeof value === 'string') writeString(value);
  else if (typeof value === 'number') writeNumber(value);
  else if (typeof value === 'boolean') slab[end++] = value ? 0xc3 : 0xc2;
  else if (value === undefined || value === null) slab[end++] = 0xc0;
  else if (Array.isArray(value)) writeArray(value);
  else if (ArrayBuffer.isView(value)) writeBytes(value as Uint8Array);
  else if (typeof value === 'object') writeMap(value as Record<string, unknown>);
  else throw new TypeError(`A record cannot hold a ${typeof value}.`);
}

function writeNumber(value: number): void {
  if (value >>> 0 !== value) {
    slab[end] = 0xcb;
    view.setFloat64(end + 1, value);
    end += 9;
  } else if (value < 0x80) slab[end++] = value;
  else writeLength(0xcd, value);
}

/** Writes the 16-bit form of a MessagePack type, or its 32-bit form, whose type code is one higher. */
function writeLength(type16: number, length: number): void {
  const isWide = length > 0xffff;
  slab[end] = isWide ? type16 + 1 : type16;
  if (isWide) view.setUint32(end + 1, length);
  else view.setUint16(end + 1, length);
  end += isWide ? 5 : 3;
}

function writeString(text: string): void {
  const { length } = text;
  if (length <= SHORT) {
    reserve(length + 2);
    const first = end + (length < 32 ? 1 : 2);
    let seen = 0;
    for (let index = 0; index < length; index++) seen |= slab[first + index] = text.charCodeAt(index);
    if (seen < 0x80) {
      slab[end] = length < 32 ? 0xa0 | length : 0xd9;
      if (length >= 32) slab[end + 1] = length;
      end = first + length;
      return;
    }
  }
  const bytes = Buffer.byteLength(text);
  reserve(bytes + 5);
  writeLength(0xda, bytes);
  end += slab.write(text, end);
}

function writeBytes(bytes: Uint8Array): void {
  reserve(bytes.length + 5);
  writeLength(0xc5, bytes.length);
  slab.set(bytes, end);
  end += bytes.length;
}

function writeArray(items: unknown[]): void {
  if (items.length < 16) slab[end++] = 0x90 | items.length;
  else writeLength(0xdc, items.length);
  for (let index = 0; index < items.length; index++) write(items[index]);
}

function writeMap(members: Record<string, unknown>): void {
  // The offset is relative to `start`, since the record may move to a new slab before the count is known.
  const countAt = end - start + 1;
  slab[end] = 0xde;
  end += 3;
  let count = 0;
  for (const name in members) {
    const value = members[name];
    if (value === undefined) continue;
    writeName(name);
    write(value);
    count++;
  }
  if (count > 0xffff) throw new RangeError('An object in a record may have at most 65,535 members.');
  view.setUint16(start + countAt, count);
}

/**
 * Writes a field name, from a cache and four bytes at a time if it has been seen before. Up to three bytes may spill
 * past the name's end, and later writes overwrite them.
 */
function writeName(name: string): void {
  const words = packedNames.get(name);
  reserve(36);
  if (words) {
    for (let index = 0; index < words.length; index++) view.setInt32(end + 4 * index, words[index]);
    end += name.length + 1;
    return;
  }
  const at = end;
  writeString(name);
  if (!/^\w{1,31}$/.test(name)) return;
  if (packedNames.size >= MAX_NAMES_KEPT) packedNames.clear();
  packedNames.set(
    name,
    Array.from({ length: Math.ceil((end - at) / 4) }, (_, index) => view.getInt32(at + 4 * index)),
  );
}
