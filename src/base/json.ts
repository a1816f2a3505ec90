// Parses untrusted JSON. This file imports nothing, so that a browser can use it.

/** A JavaScript number holds every integer of up to this many digits exactly. */
const EXACT_DIGITS = 15;
const NUMBER = /\d[\d.eE+-]*/y;
const INDEX_KEY = /"(\d{1,4})"/y;
/** From this index on, V8 keeps an object's first numbered key in a hash table. */
const MAX_DENSE_INDEX = 1_024;
/** What a number, a string, a boolean or null counts as, where an object counts as one. */
export const SCALAR_WEIGHT = 0.25;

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
    if (character === '"') at = endOfString(text, at);
    else if (character === '[' || character === '{') {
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
 * Counts a text's values by the room that they take once parsed: an object, an array or a key counts as one, and any
 * other value as `SCALAR_WEIGHT`. It builds nothing, and stops once it is past `limit`.
 */
export function countJsonValues(text: string, limit: number, weighsNumberedKeys = true): number {
  /** For each object that is open, the most that one of its keys has weighed. */
  const keyWeights: number[] = [];
  let stringAt = 0;
  let count = 0;
  let isInScalar = false;
  for (let at = 0; at < text.length && count <= limit; at++) {
    const character = text[at];
    const wasInScalar: boolean = isInScalar;
    isInScalar = false;
    if (character === '[') count++;
    else if (character === '{') {
      count++;
      keyWeights.push(0);
    } else if (character === '}') keyWeights.pop();
    else if (character === ':') {
      const heaviest = keyWeights.pop() ?? 0;
      const weight = Math.max(heaviest, weighsNumberedKeys ? weighKey(indexKeyAt(text, stringAt)) : 0);
      keyWeights.push(weight);
      // The key before the colon has been counted as a scalar.
      count += 1 - SCALAR_WEIGHT + weight - heaviest;
    } else if (character > ' ' && character !== ',' && character !== ']') {
      if (!wasInScalar) count += SCALAR_WEIGHT;
      isInScalar = true;
      if (character === '"') at = endOfString(text, (stringAt = at));
    }
  }
  return count;
}

/** An object with a key that is a small whole number gets a place for each lower number too, as if it were an array. */
export function weighKey(key: string | undefined): number {
  return key && /^(0|[1-9]\d*)$/.test(key) && Number(key) < MAX_DENSE_INDEX ? 2 + Number(key) / 4 : 0;
}

function indexKeyAt(text: string, at: number): string | undefined {
  INDEX_KEY.lastIndex = at;
  return INDEX_KEY.exec(text)?.[1];
}

function endOfString(text: string, opensAt: number): number {
  let at = opensAt + 1;
  for (; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
  return at;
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
