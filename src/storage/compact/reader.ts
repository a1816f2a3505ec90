import { Name, NAMES, SHORT_TEXT_LIMIT, Tag, UUID_DIGITS_AT, WORDS } from './codes';

const HEX = Buffer.from('0123456789abcdef');
const uuidText = Buffer.from('00000000-0000-0000-0000-000000000000');

/** Reads the values that `writeCompact` wrote, and throws at anything else. Binary members are views of `bytes`. */
export function readCompact(bytes: Uint8Array, from = 0): unknown[] {
  const reader = new Reader(bytes, from);
  const values: unknown[] = [];
  while (!reader.isAtEnd) values.push(reader.value());
  return values;
}

class Reader {
  private readonly bytes: Buffer;
  private lastTime: number | undefined;
  private lastUuid: string | undefined;
  private lastBytes: Uint8Array | undefined;

  constructor(
    bytes: Uint8Array,
    private at: number,
  ) {
    this.bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get isAtEnd(): boolean {
    return this.at === this.bytes.length;
  }

  value(): unknown {
    const { bytes } = this;
    const tag = bytes[this.skip(1)];
    if (tag < Tag.SHORT_TEXT) return tag;
    if (tag < Tag.SHORT_TEXT + SHORT_TEXT_LIMIT) return this.text(tag - Tag.SHORT_TEXT);
    if (tag < Tag.NULL) return known(WORDS[tag - Tag.WORD], 'word');
    if (tag >= Tag.SHORT_LIST) return this.list(tag - Tag.SHORT_LIST);
    switch (tag) {
      case Tag.NULL:
        return null;
      case Tag.FALSE:
        return false;
      case Tag.TRUE:
        return true;
      case Tag.UINT16:
        return bytes.readUInt16BE(this.skip(2));
      case Tag.UINT32:
        return bytes.readUInt32BE(this.skip(4));
      case Tag.FLOAT64:
        return bytes.readDoubleBE(this.skip(8));
      case Tag.TIME:
        return (this.lastTime = bytes.readUIntBE(this.skip(6), 6));
      case Tag.NEAR_TIME:
        return (this.lastTime = known(this.lastTime, 'time') + bytes.readInt8(this.skip(1)));
      case Tag.SAME_TIME:
        return known(this.lastTime, 'time');
      case Tag.UUID:
        return (this.lastUuid = this.uuid());
      case Tag.SAME_UUID:
        return known(this.lastUuid, 'id');
      case Tag.TEXT:
        return this.text(this.count());
      case Tag.BYTES:
        return (this.lastBytes = bytes.subarray(this.skip(this.count()), this.at));
      case Tag.SAME_BYTES: {
        const same = known(this.lastBytes, 'payload');
        this.lastBytes = undefined;
        return same;
      }
      case Tag.OBJECT:
        return this.object();
      case Tag.LIST:
        return this.list(this.count());
      default:
        return known(undefined, 'type');
    }
  }

  /** Moves past so many bytes, and returns where they begin. */
  private skip(count: number): number {
    const { at } = this;
    if ((this.at += count) > this.bytes.length) throw new RangeError('It ends in the middle of a value');
    return at;
  }

  private count(): number {
    const count = this.value();
    if (typeof count === 'number' && count >>> 0 === count) return count;
    throw new RangeError('It has a length that is no whole number');
  }

  private text(length: number): string {
    return this.bytes.toString('utf8', this.skip(length), this.at);
  }

  private uuid(): string {
    const from = this.skip(16);
    for (let index = 0; index < 16; index++) {
      const byte = this.bytes[from + index];
      uuidText[UUID_DIGITS_AT[index]] = HEX[byte >> 4];
      uuidText[UUID_DIGITS_AT[index] + 1] = HEX[byte & 15];
    }
    return uuidText.toString('latin1');
  }

  private list(count: number): unknown[] {
    const items: unknown[] = [];
    while (items.length < count) items.push(this.value());
    return items;
  }

  private object(): Record<string, unknown> {
    const members: Record<string, unknown> = {};
    for (let code = this.bytes[this.skip(1)]; code !== Name.END; code = this.bytes[this.skip(1)]) {
      const name = code === Name.SPELLED ? this.value() : NAMES[code - Name.FIRST];
      if (typeof name !== 'string') return known<never>(undefined, 'name');
      const value = this.value();
      // Users choose the keys of a memo, and assigning to this one would set the prototype.
      if (name !== '__proto__') members[name] = value;
      else Object.defineProperty(members, name, { value, enumerable: true, writable: true, configurable: true });
    }
    return members;
  }
}

function known<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new RangeError(`It refers to an unknown ${what}`);
  return value;
}
