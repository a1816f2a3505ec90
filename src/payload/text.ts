/** Text as people save it: UTF-8, or UTF-16 with a byte-order mark. Throws on any other encoding, rather than guess. */
export function decodeText(bytes: Uint8Array): string {
  const mark = (bytes[0] << 8) | bytes[1];
  const encoding = mark === 0xfffe ? 'utf-16le' : mark === 0xfeff ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new TypeError(`it is not valid ${encoding.toUpperCase()} text; save it as UTF-8`);
  }
}
