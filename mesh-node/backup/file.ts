import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline } from 'node:stream';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import { messageOf } from '../../src/base/show';
import { NewerFormatError } from '../../src/engine/format';
import { pack, unpack } from '../../src/payload/wire';
import type { ArchivedEntry, StreamConfig } from '../../src/storage/nats/archive';

const MAGIC = Buffer.from('jetmesh backup\n');
const MAX_FRAME_BYTES = 1 << 30;
const BACKUP_FORMAT = 2;

export interface BackupSummary {
  namespace: string;
  /** The instant that the backup shows. */
  takenAtMs: number;
  /** Whether all runs were seen at that one instant. */
  consistent: boolean;
  streams: number;
  /** A record that changed during the backup counts once for each version that was copied. */
  entries: number;
}

/** The file is gzip. Within it, `MAGIC` is followed by frames: a 32-bit length, and that many bytes of msgpack. */
export type Frame =
  | { kind: 'begin'; format: number }
  | { kind: 'stream'; config: StreamConfig }
  /** Later entries replace earlier ones as they did in the stream. */
  | { kind: 'entries'; stream: string; entries: ArchivedEntry[] }
  | { kind: 'end'; summary: BackupSummary };

/** Writes to a temporary name and renames at the end, so that a file with the final name is always a whole backup. */
export class BackupWriter {
  private written: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly handle: FileHandle,
    private readonly partial: string,
    private readonly path: string,
  ) {}

  static async create(path: string): Promise<BackupWriter> {
    const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
    const writer = new BackupWriter(await open(partial, 'wx', 0o600), partial, path);
    void writer.append(MAGIC).catch(() => {});
    void writer.write({ kind: 'begin', format: BACKUP_FORMAT }).catch(() => {});
    return writer;
  }

  /** Frames are written in the order of the calls. Once one has failed, so do all the rest. */
  write(frame: Frame): Promise<unknown> {
    const body = pack(frame);
    const bytes = Buffer.concat([Buffer.alloc(4), body]);
    bytes.writeUInt32BE(body.length);
    return this.append(bytes);
  }

  async finish(summary: BackupSummary): Promise<void> {
    await this.write({ kind: 'end', summary });
    await this.handle.sync();
    await this.handle.close();
    await rename(this.partial, this.path);
    // Not every platform can sync a folder.
    await open(dirname(this.path))
      .then((folder) => folder.sync().finally(() => folder.close()))
      .catch(() => {});
  }

  async discard(): Promise<void> {
    await this.handle.close().catch(() => {});
    await rm(this.partial, { force: true });
  }

  /** Each piece is a gzip member of its own, with its own checksum. */
  private append(bytes: Buffer): Promise<unknown> {
    return (this.written = this.written.then(async () =>
      this.handle.writeFile(await promisify(gzip)(bytes, { level: 1 })),
    ));
  }
}

/** Yields the frames of a backup. If the file is damaged or incomplete, it throws before the iteration ends. */
export async function* readBackup(path: string): AsyncGenerator<Frame> {
  const input = pipeline(createReadStream(path), createGunzip({ chunkSize: 1 << 18 }), () => {});
  const chunks: AsyncIterator<Buffer> = input[Symbol.asyncIterator]();
  let rest: Buffer = Buffer.alloc(0);
  const take = async (length: number): Promise<Buffer | undefined> => {
    const parts = [rest];
    for (let size = rest.length; size < length; size += parts.at(-1)!.length) {
      const { done, value } = await chunks.next();
      if (done) return undefined;
      parts.push(value);
    }
    const all = parts.length > 1 ? Buffer.concat(parts) : rest;
    rest = all.subarray(length);
    return all.subarray(0, length);
  };

  let frame: Frame | undefined;
  try {
    if (!(await take(MAGIC.length))?.equals(MAGIC)) throw new Error('jetmesh did not write it');
    while (frame?.kind !== 'end') {
      const length = (await take(4))?.readUInt32BE() ?? Infinity;
      const body = length <= MAX_FRAME_BYTES ? await take(length) : undefined;
      if (!body) throw new Error('it ends too early');
      frame = unpack<Frame>(body);
      if (frame.kind === 'begin' && frame.format > BACKUP_FORMAT)
        throw new NewerFormatError(`The backup ${path}`, frame.format, BACKUP_FORMAT);
      yield frame;
    }
    // Reading past the end also makes gunzip verify the last checksum.
    if (await take(1)) throw new Error('it goes on after its end');
  } catch (cause) {
    if (cause instanceof NewerFormatError) throw cause;
    throw new Error(`${path} is not a whole backup that can be read: ${messageOf(cause)}.`, { cause });
  } finally {
    input.destroy();
  }
}
