import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { decodeText, encodingOf, withoutMark } from './text';

const MIB = 2 ** 20;
/** The default size limit, which is meant for files of settings, keys and certificates. */
const MAX_SETTINGS_BYTES = 4 * MIB;

/** Decodes a file's contents if they are bytes, removes any byte-order mark, and turns all line ends into `\n`. */
export function cleanText(contents: string | Uint8Array): string {
  return (typeof contents === 'string' ? withoutMark(contents) : decodeText(contents)).replace(/\r+\n?/g, '\n');
}

/**
 * Reads a text file and passes it through `cleanText`. Error messages are written to follow a prefix such as "Cannot
 * read the file: ". They never show the path, since a user may have passed a secret in its place.
 */
export function readTextFile(path: string, maxBytes: number = MAX_SETTINGS_BYTES): string {
  const chunks: Buffer[] = [];
  let size = 0;
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    // The file is read in chunks, since it may be a pipe, whose size is unknown.
    for (const chunk = Buffer.allocUnsafe(MIB / 16); size <= maxBytes;) {
      const length = readSync(file, chunk);
      if (length === 0) break;
      chunks.push(Buffer.from(chunk.subarray(0, length)));
      size += length;
    }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw Object.assign(new Error(`it cannot be read (${code}); check the path`), { code });
  } finally {
    if (file !== undefined) closeSync(file);
  }
  if (size > maxBytes) throw new RangeError(`it is over the limit of ${maxBytes / MIB} MiB; check the path`);
  return cleanText(Buffer.concat(chunks));
}

/**
 * Refuses a source file that is not UTF-8. Node and esbuild would read it as UTF-8 anyway, and silently put U+FFFD in
 * its strings.
 */
export function checkSourceEncoding(path: string, bytes: Uint8Array): void {
  if (encodingOf(bytes) !== 'utf-8') throw new TypeError(`${path} is UTF-16, and code must be UTF-8. Save it as that.`);
  if (!isUtf8(bytes)) throw new TypeError(`${path} is not UTF-8 text. Save it as that.`);
}
