import type { Random } from '../base/clock';
import { inParallel } from '../base/parallel';
import { FORMAT, NewerFormatError } from '../engine/format';
import { slab } from '../payload/slab';
import { pack, unpack } from '../payload/wire';
import { readCompact } from './compact/reader';
import { writeCompact } from './compact/writer';
import { isBlobRef } from './shapes';
import type { Store } from './store';

// The envelope around every stored record and message, and the blobs that hold values too large for one message.

const INLINE_BYTES = 256 * 1024;
const CHUNKS_IN_FLIGHT = 8;
/** Plain records have this in their envelope, so that older nodes read them for as long as they may share the namespace. */
const RECORD_FORMAT = 1;
const COMPACT_FORMAT = 2;
/**
 * How a compact record begins: in MessagePack, `[2, <bytes>]` with a 32-bit length. An older release can read that far,
 * and so takes the record for a newer one rather than for a damaged one.
 */
const COMPACT_PREFIX = Uint8Array.of(0x92, COMPACT_FORMAT, 0xc6);
const COMPACT_HEADER_BYTES = COMPACT_PREFIX.length + 4;

/** A record that cannot be read, and never will be. */
export class CorruptRecordError extends Error {
  override readonly name = 'CorruptRecordError';
}

/** A record that names a part which is not there: it has been cleaned up, or the read was stale. */
export class MissingRecordError extends Error {
  override readonly name = 'MissingRecordError';
}

export function isDamage(error: unknown): error is CorruptRecordError | MissingRecordError {
  return error instanceof CorruptRecordError || error instanceof MissingRecordError;
}

/** Returns `value` if it has the shape of its kind of record. */
export function checkShape<T>(value: T, hasShape: (value: unknown) => boolean, what: string): T {
  if (hasShape(value)) return value;
  throw new CorruptRecordError(`${what} lacks some of its fields`);
}

/** Where the chunks of a large value go. They are removed when everything under the prefix is. */
export interface BlobPlace {
  bucket: string;
  prefix: string;
}

export interface BlobRef {
  bucket: string;
  key: string;
  chunks: number;
}

/** Every record and message is the pair `[format, value]`, or `[format, standIn or null, blob]` if the value lies elsewhere. */
type Envelope<T> = [format: number, value: T, blob?: BlobRef];

export function encode(value: unknown, format: number = RECORD_FORMAT): Uint8Array {
  return pack([format, value]);
}

/** The format that a namespace's records may be written in. */
export interface WritableFormat {
  readonly current: number;
}

export function isCompact(format: WritableFormat): boolean {
  return format.current >= COMPACT_FORMAT;
}

/** For the records and messages that every step writes. They are compact if the namespace's format allows it. */
export function encodeSmall(value: object, format: WritableFormat): Uint8Array {
  if (!isCompact(format)) return encode(value);
  slab.begin();
  slab.reserve(COMPACT_HEADER_BYTES);
  slab.bytes.set(COMPACT_PREFIX, slab.end);
  slab.end += COMPACT_HEADER_BYTES;
  writeCompact([value]);
  slab.view.setUint32(slab.start + COMPACT_PREFIX.length, slab.end - slab.start - COMPACT_HEADER_BYTES);
  return slab.finish();
}

/** `standIn` is what a reader still has if the blob is gone. */
export function encodePointer(blob: BlobRef, standIn: unknown = null): Uint8Array {
  return pack([RECORD_FORMAT, standIn, blob]);
}

export function decode<T>(bytes: Uint8Array, what: string): T {
  return openEnvelope<T>(bytes, what)[1];
}

/** For a record or message that only saves time. One that cannot be read counts as lost. */
export function decodeHint<T>(bytes: Uint8Array): T | undefined {
  try {
    return decode<T>(bytes, 'A hint');
  } catch {
    return undefined;
  }
}

/**
 * Returns undefined for a damaged record, which the caller then replaces or removes. A record in a newer format is not
 * damaged, and makes this throw.
 */
export function decodeIfSound<T>(bytes: Uint8Array, what: string): T | undefined {
  return openIfSound<T>(bytes, what)?.[1];
}

/** Where a record's value lies, if the record is a sound pointer. */
export function blobOf(bytes: Uint8Array, what: string): BlobRef | undefined {
  return openIfSound(bytes, what)?.[2];
}

export function refuseIfNewer(bytes: Uint8Array, what: string): void {
  openIfSound(bytes, what);
}

function openIfSound<T>(bytes: Uint8Array, what: string): Envelope<T> | undefined {
  try {
    return openEnvelope<T>(bytes, what);
  } catch (error) {
    if (error instanceof NewerFormatError) throw error;
    return undefined;
  }
}

export function openEnvelope<T>(bytes: Uint8Array, what: string): Envelope<T> {
  let envelope: unknown;
  try {
    envelope = hasCompactPrefix(bytes) ? openCompact(bytes) : unpack(bytes);
  } catch (cause) {
    throw new CorruptRecordError(`${what} cannot be decoded: ${(cause as Error).message}`, { cause });
  }
  if (!Array.isArray(envelope) || typeof envelope[0] !== 'number') {
    throw new CorruptRecordError(`${what} has no format version, so jetmesh did not write it`);
  }
  if (envelope[0] > FORMAT) throw new NewerFormatError(what, envelope[0]);
  if (typeof (envelope[1] ?? envelope[2]) !== 'object') throw new CorruptRecordError(`${what} is empty`);
  if (envelope[2] !== undefined) checkShape(envelope[2], isBlobRef, what);
  return envelope as Envelope<T>;
}

function hasCompactPrefix(bytes: Uint8Array): boolean {
  return bytes[0] === COMPACT_PREFIX[0] && bytes[1] === COMPACT_PREFIX[1] && bytes[2] === COMPACT_PREFIX[2];
}

function openCompact(bytes: Uint8Array): Envelope<unknown> {
  const values = readCompact(bytes, COMPACT_HEADER_BYTES);
  if (values.length !== 1) throw new RangeError(`It holds ${values.length} values instead of one`);
  return [COMPACT_FORMAT, values[0]];
}

/** Lets a record or message be of any size, by moving a large one into chunks and leaving a pointer. */
export class Blobs {
  readonly inlineBytes: number;

  constructor(
    private readonly store: Store,
    private readonly random: Random,
  ) {
    this.inlineBytes = Math.min(INLINE_BYTES, store.maxValueBytes >> 1);
  }

  /** `bytes` if they are small enough, or else a pointer to them. */
  async fit(bytes: Uint8Array, place: BlobPlace, ttlMs?: number): Promise<Uint8Array> {
    return bytes.length <= this.inlineBytes ? bytes : encodePointer(await this.put(bytes, place, ttlMs));
  }

  /** Decodes what `fit` returned. */
  async open<T>(bytes: Uint8Array, what: string): Promise<T> {
    const [, value, blob] = openEnvelope<T>(bytes, what);
    return blob ? this.get<T>(blob, what) : value;
  }

  async put(bytes: Uint8Array, { bucket, prefix }: BlobPlace, ttlMs?: number): Promise<BlobRef> {
    const size = this.inlineBytes;
    const blob: BlobRef = { bucket, key: `${prefix}.${this.random.token()}`, chunks: Math.ceil(bytes.length / size) };
    try {
      await inParallel(indexes(blob), CHUNKS_IN_FLIGHT, (index) =>
        this.store
          .bucket(bucket)
          .write(`${blob.key}.${index}`, bytes.subarray(index * size, (index + 1) * size), { ttlMs }),
      );
    } catch (error) {
      // Half a blob is of no use, and may be what has filled the store. The write's error is the one to report.
      await this.remove(blob).catch(() => {});
      throw error;
    }
    return blob;
  }

  async get<T>(blob: BlobRef, what: string): Promise<T> {
    const chunks = await inParallel(indexes(blob), CHUNKS_IN_FLIGHT, async (index) => {
      const entry = await this.store.bucket(blob.bucket).read(`${blob.key}.${index}`);
      if (!entry) throw new MissingRecordError(`${what} lacks part ${index + 1} of ${blob.chunks}`);
      return entry.value;
    });
    return decode<T>(Buffer.concat(chunks), what);
  }

  remove(blob: BlobRef): Promise<void> {
    return this.store.bucket(blob.bucket).purge(`${blob.key}.*`);
  }
}

function indexes(blob: BlobRef): number[] {
  return Array.from({ length: blob.chunks }, (_, index) => index);
}
