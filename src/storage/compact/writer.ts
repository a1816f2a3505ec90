import { slab } from '../../payload/slab';
import {
  Name,
  NAMES,
  NAMES_OF_WORDS,
  SHORT_LIST_LIMIT,
  SHORT_TEXT_LIMIT,
  Tag,
  UUID_DIGITS_AT,
  UUID_LENGTH,
  WORDS,
} from './codes';

const NAME_CODES = new Map(NAMES.map((name, index) => [name, Name.FIRST + index]));
const WORD_TAGS = new Map<unknown, number>(WORDS.map((word, index) => [word, Tag.WORD + index]));
const FIRST_NAME_OF_NO_WORD = Name.FIRST + NAMES_OF_WORDS.length;
const MAX_TIME = 2 ** 48 - 1;
const CHECKED_IN_LOOP = 16;
const DASH = 0x2d;
/** By character code. Anything but a lower-case hexadecimal digit has a value that no byte can hold. */
const DIGITS = Uint16Array.from({ length: 128 }, (_, code) => {
  const digit = '0123456789abcdef'.indexOf(String.fromCharCode(code));
  return digit < 0 ? 0x100 : digit;
});

/** What later values of the record may refer to. */
const last = { time: -Infinity, uuid: '', bytes: undefined as Uint8Array | undefined };

/** Adds the values, one after another, to the record that has been begun in the slab. Undefined members are left out. */
export function writeCompact(values: readonly unknown[]): void {
  last.time = -Infinity;
  last.uuid = '';
  try {
    for (const value of values) write(value);
  } finally {
    last.bytes = undefined;
  }
}

function write(value: unknown): void {
  slab.reserve(UUID_LENGTH);
  if (typeof value === 'string') writeText(value);
  else if (typeof value === 'number') writeNumber(value);
  else if (typeof value === 'boolean') writeByte(value ? Tag.TRUE : Tag.FALSE);
  else if (value === undefined || value === null) writeByte(Tag.NULL);
  else if (Array.isArray(value)) writeList(value);
  else if (ArrayBuffer.isView(value)) writeBytes(value as Uint8Array);
  else if (typeof value === 'object') writeObject(value as Record<string, unknown>);
  else throw new TypeError(`A record cannot hold a ${typeof value}.`);
}

function writeByte(byte: number): void {
  slab.bytes[slab.end++] = byte;
}

function writeNumber(value: number): void {
  if (value >>> 0 === value) return writeCount(value);
  if (value > 0 && value <= MAX_TIME && Number.isInteger(value)) return writeTime(value);
  writeByte(Tag.FLOAT64);
  slab.view.setFloat64(slab.end, value);
  slab.end += 8;
}

function writeCount(count: number): void {
  if (count < Tag.SHORT_TEXT) return writeByte(count);
  const isWide = count > 0xffff;
  writeByte(isWide ? Tag.UINT32 : Tag.UINT16);
  if (isWide) slab.view.setUint32(slab.end, count);
  else slab.view.setUint16(slab.end, count);
  slab.end += isWide ? 4 : 2;
}

function writeTime(time: number): void {
  const later = time - last.time;
  last.time = time;
  if (later === 0) return writeByte(Tag.SAME_TIME);
  if (later >= -128 && later < 128) {
    writeByte(Tag.NEAR_TIME);
    return slab.view.setInt8(slab.end++, later);
  }
  writeByte(Tag.TIME);
  slab.view.setUint16(slab.end, time / 2 ** 32);
  slab.view.setUint32(slab.end + 2, time >>> 0);
  slab.end += 6;
}

function writeText(text: string): void {
  const { length } = text;
  if (length < SHORT_TEXT_LIMIT ? tryShortText(text) : length === UUID_LENGTH && tryUuid(text)) return;
  const size = Buffer.byteLength(text);
  slab.reserve(size + 6);
  writeByte(Tag.TEXT);
  writeCount(size);
  slab.end += slab.bytes.write(text, slab.end);
}

function tryShortText(text: string): boolean {
  const { bytes, end } = slab;
  const { length } = text;
  let seen = 0;
  for (let index = 0; index < length; index++) seen |= bytes[end + 1 + index] = text.charCodeAt(index);
  if (seen >= 0x80) return false;
  bytes[end] = Tag.SHORT_TEXT + length;
  slab.end += 1 + length;
  return true;
}

function tryUuid(text: string): boolean {
  if (text === last.uuid) {
    writeByte(Tag.SAME_UUID);
    return true;
  }
  if (text.charCodeAt(8) !== DASH || text.charCodeAt(13) !== DASH) return false;
  if (text.charCodeAt(18) !== DASH || text.charCodeAt(23) !== DASH) return false;
  const { bytes, end } = slab;
  for (let index = 0; index < 16; index++) {
    const high = text.charCodeAt(UUID_DIGITS_AT[index]);
    const low = text.charCodeAt(UUID_DIGITS_AT[index] + 1);
    const byte = (high | low) < 0x80 ? (DIGITS[high] << 4) | DIGITS[low] : Infinity;
    if (byte > 0xff) return false;
    bytes[end + 1 + index] = byte;
  }
  bytes[end] = Tag.UUID;
  slab.end += 17;
  last.uuid = text;
  return true;
}

/** Workflows often pass a result straight on, or return it, and then one commit holds it twice. */
function writeBytes(bytes: Uint8Array): void {
  if (last.bytes?.length === bytes.length && isSame(last.bytes, bytes)) {
    last.bytes = undefined;
    return writeByte(Tag.SAME_BYTES);
  }
  last.bytes = bytes;
  slab.reserve(bytes.length + 6);
  writeByte(Tag.BYTES);
  writeCount(bytes.length);
  slab.bytes.set(bytes, slab.end);
  slab.end += bytes.length;
}

/** A head holds many chunks of one length, which the loop tells apart at their first time. */
function isSame(a: Uint8Array, b: Uint8Array): boolean {
  const checked = Math.min(a.length, CHECKED_IN_LOOP);
  for (let index = 0; index < checked; index++) if (a[index] !== b[index]) return false;
  return checked === a.length || Buffer.compare(a, b) === 0;
}

function writeList(items: unknown[]): void {
  if (items.length < SHORT_LIST_LIMIT) writeByte(Tag.SHORT_LIST + items.length);
  else {
    writeByte(Tag.LIST);
    writeCount(items.length);
  }
  for (let index = 0; index < items.length; index++) write(items[index]);
}

function writeObject(members: Record<string, unknown>): void {
  writeByte(Tag.OBJECT);
  for (const name in members) {
    const value = members[name];
    if (value === undefined) continue;
    const code = NAME_CODES.get(name) ?? Name.SPELLED;
    slab.reserve(2);
    writeByte(code);
    if (code === Name.SPELLED) write(name);
    const word = code < FIRST_NAME_OF_NO_WORD ? WORD_TAGS.get(value) : undefined;
    if (word === undefined || code === Name.SPELLED) write(value);
    else writeByte(word);
  }
  slab.reserve(1);
  writeByte(Name.END);
}
