import { SCALAR_WEIGHT, weighKey } from '../base/json';

/** By first byte, the length of a value that has a fixed one, besides that byte. */
const FIXED_BYTES: Record<number, number> = {
  0xca: 4,
  0xcb: 8,
  0xcc: 1,
  0xcd: 2,
  0xce: 4,
  0xcf: 8,
  0xd0: 1,
  0xd1: 2,
  0xd2: 4,
  0xd3: 8,
  0xd4: 2,
  0xd5: 3,
  0xd6: 5,
  0xd7: 9,
  0xd8: 17,
};
/** By first byte, how many bytes state the length of a binary, an extension, a string, an array or a map. */
const LENGTH_BYTES: Record<number, number> = {
  0xc4: 1,
  0xc5: 2,
  0xc6: 4,
  0xc7: 1,
  0xc8: 2,
  0xc9: 4,
  0xd9: 1,
  0xda: 2,
  0xdb: 4,
  0xdc: 2,
  0xdd: 4,
  0xde: 2,
  0xdf: 4,
};

/**
 * Counts the values in MessagePack as `countJsonValues` does in JSON, without building any, and stops once it is past
 * `limit`. Only an object's first key is weighed, which spares keeping track of nesting. Malformed bytes are left for the decoder to refuse.
 */
export function countPackedValues(bytes: Buffer, limit: number): number {
  let count = 0;
  for (let at = 0; at < bytes.length && count <= limit;) {
    const type = bytes[at++];
    const width = type >= 0xc4 && type <= 0xdf ? (LENGTH_BYTES[type] ?? 0) : 0;
    if (at + width > bytes.length) break;
    const length = width > 0 ? bytes.readUIntBE(at, width) : type & (type < 0xa0 ? 0x0f : 0x1f);
    at += width;
    const isMap = type >> 4 === 0x8 || type === 0xde || type === 0xdf;
    const isArray = type >> 4 === 0x9 || type === 0xdc || type === 0xdd;
    const isBinary = type >= 0xc4 && type <= 0xc9;
    // A map's keys are met again as scalars.
    if (isMap) count += 1 + length * (1 - SCALAR_WEIGHT) + (length > 0 ? weighKey(indexKeyAt(bytes, at)) : 0);
    else count += isArray || isBinary ? 1 : SCALAR_WEIGHT;
    if (isMap || isArray || type < 0x80 || type >= 0xe0) continue;
    if (type < 0xc0 || width > 0) at += length + (type >= 0xc7 && type <= 0xc9 ? 1 : 0);
    else at += FIXED_BYTES[type] ?? 0;
  }
  return count;
}

/** The string at `at`, if it has at most four bytes and begins with a digit. */
function indexKeyAt(bytes: Buffer, at: number): string | undefined {
  const length = bytes[at] - 0xa0;
  const isCandidate = length > 0 && length <= 4 && bytes[at + 1] >= 0x30 && bytes[at + 1] <= 0x39;
  return isCandidate ? bytes.toString('latin1', at + 1, at + 1 + length) : undefined;
}
