// Temporal ignores option keys that it does not know, and programs rely on that: they share one object between calls,
// and hand a description back as options. The calls that jetmesh shares with Temporal do the same.
import { ambient } from './ambient';
import { knownOptions } from './option-checks';
import { inFormat1Run } from './run-format';
import { show } from './show';

const MAX_KEYS_REMEMBERED = 1_000;
const MAX_KEY_LENGTH = 64;
/** Marks options that one of jetmesh's libraries passes on from a call of its own, which refuses unknown keys. */
const STRICT = Symbol.for('jetmesh.strictOptions');

interface Leniency {
  /** Options of related calls, which are no typos however much they look like one. */
  related?: readonly string[];
  /** Options that belong one level down, as `retry.maximumAttempts`. They are suggested too. */
  nested?: readonly string[];
  /** Temporal's options that jetmesh lacks, and that would do harm if they were ignored, each with what to do instead. */
  refused?: Record<string, string>;
}

/**
 * True in a run that began in format 1, where an unknown key threw an error that its code may have caught. Its modules
 * load as any run's do. Ask only when the answer matters: a module that looks at its run as it loads is not shared.
 */
export function keepsStrictOptions(): boolean {
  return inFormat1Run() && (ambient.getStore()!.liveRun as { workflows?: object }).workflows !== undefined;
}

/**
 * Returns a function that gives the options without the keys that are not in `names`. It warns once of each key that is
 * a likely typo.
 */
export function lenientOptions(
  what: string,
  names: readonly string[],
  { related = [], nested = [], refused = {} }: Leniency = {},
): <T extends object>(options: T) => T {
  const known = new Set(names);
  const checkStrictly = knownOptions(what, names);
  const seen = new Set(related);
  const noteUnknown = (name: string): void => {
    if (seen.has(name) || seen.size >= MAX_KEYS_REMEMBERED || name.length > MAX_KEY_LENGTH) return;
    seen.add(name);
    const meant = likelyMeant(name, [...names, ...nested]);
    if (!meant) return;
    const message = `${what} has no option ${show(name)}, so it is ignored. Did you mean ${meant}?`;
    process.emitWarning(message, { code: 'JETMESH_UNKNOWN_OPTION' });
  };
  return (options) => {
    if (typeof options !== 'object' || options === null) checkStrictly(options);
    const given = options as Record<string, unknown>;
    let hasUnknown = false;
    for (const name in given) {
      if (known.has(name) || given[name] === undefined) continue;
      if (STRICT in options || keepsStrictOptions()) checkStrictly(options);
      if (given[name] && Object.hasOwn(refused, name))
        throw new TypeError(`${what} has no option "${name}". ${refused[name]}`);
      noteUnknown(name);
      hasUnknown = true;
    }
    if (!hasUnknown) return options;
    const keys = [...names, ...Object.getOwnPropertySymbols(options)].filter((key) => key in options);
    return Object.fromEntries(keys.map((key) => [key, Reflect.get(options, key)])) as typeof options;
  };
}

/** The name that `key` is a misspelling of, or else one that it shortens or lengthens by words. */
function likelyMeant(key: string, names: readonly string[]): string | undefined {
  const leafOf = (name: string): string => name.slice(name.lastIndexOf('.') + 1);
  const distances = names.map((name) => editDistance(key.toLowerCase(), leafOf(name).toLowerCase()));
  const least = Math.min(...distances);
  if (least <= (key.length > 7 ? 2 : 1)) return names[distances.indexOf(least)];
  const words = wordsOf(key);
  return names.find((name) => {
    const others = wordsOf(leafOf(name));
    return words.length <= others.length ? areAmong(words, others) : areAmong(others, words);
  });
}

function wordsOf(name: string): string[] {
  return name.split(/(?=[A-Z])|[_-]/).map((word) => word.toLowerCase());
}

/** Words count as the same if they begin alike, as `max` and `maximum` or `retries` and `retry` do. */
function areAmong(words: string[], others: string[]): boolean {
  const areAlike = (a: string, b: string): boolean => {
    const length = Math.max(3, Math.min(a.length, b.length, 4));
    return a.slice(0, length) === b.slice(0, length);
  };
  return words.every((word) => others.some((other) => areAlike(word, other)));
}

/** Counts letters added, dropped or replaced, and neighbours swapped. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, index) => index)];
  for (let i = 1; i <= a.length; i++) {
    const row = (rows[i] = [i]);
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(rows[i - 1][j] + 1, row[j - 1] + 1, rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]));
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1])
        row[j] = Math.min(row[j], rows[i - 2][j - 2] + 1);
    }
  }
  return rows[a.length][b.length];
}
