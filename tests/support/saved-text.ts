// The ways in which editors and shells save a text.
const wide = (text: string) => Buffer.from(text, 'utf16le');
const crlf = (text: string) => text.replaceAll('\n', '\r\n');

type Forms = Record<string, (text: string) => Buffer>;

export const AS_UTF8: Forms = {
  'with a BOM': (text) => Buffer.from(`\ufeff${text}`),
  'with CRLF': (text) => Buffer.from(crlf(text)),
  'with more line ends': (text) => Buffer.from(`${text}\n\r\n`),
  'with no last line end': (text) => Buffer.from(text.trimEnd()),
};

export const READABLE: Forms = {
  ...AS_UTF8,
  'with two BOMs': (text) => Buffer.from(`\ufeff\ufeff${text}`),
  'as UTF-16LE with CRLF': (text) => wide(`\ufeff${crlf(text)}\r\n`),
  'as UTF-16BE': (text) => wide(`\ufeff${text}`).swap16(),
  'as UTF-16 with no BOM': wide,
};

/** For a text that holds an `ë`. */
export const UNREADABLE: Forms = {
  'as Latin-1': (text) => Buffer.from(text, 'latin1'),
  'as UTF-32': (text) => Buffer.from(Uint32Array.from(`\ufeff${text}`, (it) => it.codePointAt(0)!).buffer),
  'as UTF-16 that is cut short': (text) => wide(`\ufeff${text}`).subarray(0, -1),
  'as UTF-8 with UTF-16 appended': (text) => Buffer.concat([Buffer.from(text), wide(' \r\n')]),
};

export const each = (forms: Forms, text: string) =>
  Object.entries(forms).map(([name, save]) => [name, save(text)] as const);
