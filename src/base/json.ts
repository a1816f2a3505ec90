// Parses untrusted JSON. This file imports nothing, so that a browser can use it.

/** A JavaScript number holds every integer of up to this many digits exactly. */
const EXACT_DIGITS = 15;
const NUMBER = /\d[\d.eE+-]*/y;

/**
 * Like `JSON.parse`, but refuses a number that parsing would change, and refuses deep nesting before it can fill the
 * heap.
 *
 * @throws {SyntaxError} If the text is not JSON.
 * @throws {RangeError} For such a number or such nesting. The message begins with `what`.
 */
export function parseJson(text: string, what: string, maxDepth: number): unknown {
  let depth = 0;
  let changed: string | undefined;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if (character === '[' || character === '{') {
      if (++depth > maxDepth) throw new RangeError(`${what} is nested over ${maxDepth} deep. Flatten it.`);
    } else if (character === ']' || character === '}') depth--;
    else if (character >= '0' && character <= '9') {
      NUMBER.lastIndex = at;
      const [number] = NUMBER.exec(text)!;
      if (changed === undefined && wouldChange(number)) changed = number;
      at += number.length - 1;
    }
  }
  const value: unknown = JSON.parse(text);
  if (changed === undefined) return value;
  throw new RangeError(
    `${what} holds ${changed.slice(0, 40)}, which a JavaScript number would round. Put it in quotes.`,
  );
}

/**
 * Whether parsing would round a long integer, or overflow. A long integer is usually an id, and a rounded id names
 * something else. An integer that prints back as it was written counts as unchanged.
 */
function wouldChange(written: string): boolean {
  const number = Number(written);
  if (number === Infinity) return true;
  if (written.length <= EXACT_DIGITS || /\D/.test(written)) return false;
  return String(number) !== written && BigInt(number) !== BigInt(written);
}
