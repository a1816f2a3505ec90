/**
 * Text as people save it: UTF-8 or UTF-16, with or without a byte-order mark.
 *
 * @throws {TypeError} With the `line` and `column`, on any other encoding. It never guesses.
 */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    text = new TextDecoder(encoding).decode(bytes);
    throw notText(text, text.indexOf('\ufffd'));
  }
  // Real text has no NUL. One appears when the bytes are UTF-32, or UTF-16 that was appended to a UTF-8 file.
  if (text.includes('\0')) throw notText(text, text.indexOf('\0'));
  return withoutMark(text);
}

/** Removes leading byte-order marks. There may be several, since a tool that reads a mark as text adds its own. */
export function withoutMark(text: string): string {
  return text.replace(/^\ufeff+/, '');
}

/** Detects UTF-16 by its byte-order mark or, without one, by the zero byte in its first character. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const isWide = (low: number, high: number): boolean => (low === 0xff && high === 0xfe) || (low > 0 && high === 0);
  return isWide(first, second) ? 'utf-16le' : isWide(second, first) ? 'utf-16be' : 'utf-8';
}

function notText(text: string, offset: number): TypeError {
  let [line, lineStart] = [1, 0];
  for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', at + 1)) {
    line++;
    lineStart = at + 1;
  }
  const error = new TypeError(`line ${line} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  return Object.assign(error, { line, column: offset - lineStart + 1 });
}
