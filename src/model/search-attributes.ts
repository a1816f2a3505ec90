import { types } from 'node:util';
import { ValueError } from '../base/errors';
import { checkName, MAX_PROPERTIES_BYTES } from '../base/limits';
import { show } from '../base/show';
import { isSurelyOver } from '../base/size';
import type { SearchAttributeType as StoredType, StoredSearchAttributes } from './values';

export type SearchAttributeType = StoredType;
/**
 * The types that a search attribute can have. A query finds a `KEYWORD` by its whole value, a `TEXT` by any of its
 * words, and a `KEYWORD_LIST` by any of its items.
 */
export const SearchAttributeType = {
  TEXT: 'TEXT',
  KEYWORD: 'KEYWORD',
  INT: 'INT',
  DOUBLE: 'DOUBLE',
  BOOL: 'BOOL',
  DATETIME: 'DATETIME',
  KEYWORD_LIST: 'KEYWORD_LIST',
} as const satisfies { [K in SearchAttributeType]: K };

/** The values of one search attribute, in the untyped form. */
export type SearchAttributeValue = string[] | number[] | boolean[] | Date[];

/** The untyped form: each name holds an array. In an update, an empty array deletes the attribute. */
export type SearchAttributes = Record<string, SearchAttributeValue | Readonly<SearchAttributeValue> | undefined>;

interface ValueOfType {
  TEXT: string;
  KEYWORD: string;
  INT: number;
  DOUBLE: number;
  BOOL: boolean;
  DATETIME: Date;
  KEYWORD_LIST: string[];
}

/** The name and type of a search attribute. `defineSearchAttributeKey()` makes one. */
export interface SearchAttributeKey<T extends SearchAttributeType = SearchAttributeType> {
  name: string;
  type: T;
}

/** A search attribute's key, with a value of the key's type. */
export type SearchAttributePair = {
  [T in SearchAttributeType]: { key: SearchAttributeKey<T>; value: ValueOfType[T] };
}[SearchAttributeType];

/** Like `SearchAttributePair`, but a `null` value deletes the attribute. */
export type SearchAttributeUpdatePair = {
  [T in SearchAttributeType]: { key: SearchAttributeKey<T>; value: ValueOfType[T] | null };
}[SearchAttributeType];

type StoredAttribute = StoredSearchAttributes[string];

const isText = (value: unknown): boolean => typeof value === 'string' && value.isWellFormed();

const RULES: Record<SearchAttributeType, { expected: string; accepts(value: unknown): boolean }> = {
  TEXT: { expected: 'a well-formed string', accepts: isText },
  KEYWORD: { expected: 'a well-formed string', accepts: isText },
  INT: { expected: 'a safe integer', accepts: Number.isSafeInteger },
  DOUBLE: { expected: 'a finite number', accepts: Number.isFinite },
  BOOL: { expected: 'a boolean', accepts: (value) => typeof value === 'boolean' },
  DATETIME: { expected: 'a valid Date', accepts: (value) => types.isDate(value) && !Number.isNaN(value.getTime()) },
  KEYWORD_LIST: {
    expected: 'an array of well-formed strings',
    accepts: (value) => Array.isArray(value) && Array.from(value).every(isText),
  },
};

/** Makes a key with which to set and read a search attribute in a typed way. Nothing needs registering. */
export function defineSearchAttributeKey<T extends SearchAttributeType>(name: string, type: T): SearchAttributeKey<T> {
  checkName(name, 'The name of a search attribute');
  if (!Object.hasOwn(RULES, type)) {
    const known = Object.keys(RULES).join(', ');
    throw new ValueError(`Search attribute ${show(name)} has the unknown type ${show(type)}. Use one of ${known}.`);
  }
  return { name, type };
}

/** An immutable set of search attributes, read by typed keys. */
export class TypedSearchAttributes {
  private readonly pairs = new Map<string, SearchAttributePair>();

  constructor(initial: readonly SearchAttributePair[] = []) {
    for (const pair of initial) {
      checkPair(pair);
      if (this.pairs.has(pair.key.name)) {
        throw new ValueError(`Search attribute ${show(pair.key.name)} is given twice. Keep one.`);
      }
      if (pair.value !== null) this.pairs.set(pair.key.name, structuredClone(pair));
    }
  }

  /** The value under the key's name, if it suits the key's type. */
  get<T extends SearchAttributeType>(key: SearchAttributeKey<T>): ValueOfType[T] | undefined {
    const held = this.pairs.get(key.name)?.value;
    // The untyped form cannot tell a keyword from a list of one.
    const value = key.type === 'KEYWORD_LIST' && typeof held === 'string' ? [held] : held;
    return RULES[key.type].accepts(value) ? (structuredClone(value) as ValueOfType[T]) : undefined;
  }

  getAll(): SearchAttributePair[] {
    return structuredClone([...this.pairs.values()]);
  }

  copy(): TypedSearchAttributes {
    return this.updateCopy([]);
  }

  /** A new set with the updates applied. A `null` value deletes its attribute. */
  updateCopy(updates: readonly SearchAttributeUpdatePair[]): TypedSearchAttributes {
    const pairs = new Map<string, SearchAttributeUpdatePair>(this.pairs);
    for (const update of updates) pairs.set(checkPair(update).key.name, update);
    return new TypedSearchAttributes(
      [...pairs.values()].filter((pair) => pair.value !== null) as SearchAttributePair[],
    );
  }

  toJSON(): SearchAttributePair[] {
    return this.getAll();
  }
}

function checkPair(pair: SearchAttributeUpdatePair): SearchAttributeUpdatePair {
  if (typeof pair?.key !== 'object' || pair.key === null) {
    throw new ValueError(
      `A typed search attribute must be { key, value } with a key from defineSearchAttributeKey, but is ${show(pair)}.`,
    );
  }
  const { name, type } = defineSearchAttributeKey(pair.key.name, pair.key.type);
  if (pair.value !== null && !RULES[type].accepts(pair.value)) {
    throw new ValueError(
      `Search attribute ${show(name)} has type ${type} and must be ${RULES[type].expected}, but is ${show(pair.value)}.`,
    );
  }
  return pair;
}

function inferType(name: string, values: unknown): SearchAttributeType {
  if (Array.isArray(values)) {
    const items = Array.from(values);
    const candidates = ['KEYWORD', 'INT', 'DOUBLE', 'BOOL', 'DATETIME'] as const;
    const type = candidates.find((candidate) => items.every(RULES[candidate].accepts));
    if (type) return type === 'KEYWORD' && items.length > 1 ? 'KEYWORD_LIST' : type;
  }
  throw new ValueError(
    `Search attribute ${show(name)} must be an array of strings, finite numbers, booleans or valid Dates, ` +
      `all of one kind, but is ${show(values)}.`,
  );
}

function storeAttribute(
  type: SearchAttributeType,
  values: readonly (string | number | boolean | Date)[],
): StoredAttribute {
  return { type, values: values.map((value) => (typeof value === 'object' ? value.getTime() : value)) };
}

/**
 * Validates the untyped and the typed search attributes, and merges them into the stored form. If both have a name, the
 * typed value wins. A deletion is stored as an attribute with no values.
 */
export function storeSearchAttributes(
  untyped?: SearchAttributes,
  typed?: TypedSearchAttributes | SearchAttributeUpdatePair[],
): StoredSearchAttributes | undefined {
  if (!untyped && !typed) return undefined;
  if (untyped && (typeof untyped !== 'object' || Array.isArray(untyped))) {
    throw new ValueError(`searchAttributes must be an object such as { Region: ['eu'] }, but is ${show(untyped)}.`);
  }
  if (typed && !Array.isArray(typed) && typeof typed.getAll !== 'function') {
    throw new ValueError(`typedSearchAttributes must be an array of { key, value }, but is ${show(typed)}.`);
  }
  const pairs = Array.isArray(typed) ? typed : (typed?.getAll() ?? []);
  // This is only a rough early check, with a margin because JSON can be several times larger than the stored form. The
  // exact size is checked after conversion.
  if (isSurelyOver(4 * MAX_PROPERTIES_BYTES, [untyped, pairs])) {
    throw new ValueError('The search attributes are over the limit of 128 KiB. Pass large values as arguments.');
  }
  const entries: [string, StoredAttribute][] = [];
  for (const [name, values] of Object.entries(untyped ?? {})) {
    if (values === undefined) continue;
    entries.push([checkName(name, 'The name of a search attribute'), storeAttribute(inferType(name, values), values)]);
  }
  for (const pair of pairs) {
    const { key, value } = checkPair(pair);
    entries.push([key.name, storeAttribute(key.type, value === null ? [] : [value].flat())]);
  }
  return entries.length === 0 ? undefined : Object.fromEntries(entries);
}

/** Applies an update by name, changing neither argument. */
export function mergeSearchAttributes(
  current: StoredSearchAttributes | undefined,
  update: StoredSearchAttributes,
): StoredSearchAttributes {
  return Object.fromEntries(Object.entries({ ...current, ...update }).filter(([, { values }]) => values.length > 0));
}

/**
 * Converts stored search attributes to both public forms. An attribute with several numbers, booleans or dates appears
 * only in the untyped form.
 */
export function loadSearchAttributes(stored: StoredSearchAttributes | undefined): {
  searchAttributes: SearchAttributes;
  typedSearchAttributes: TypedSearchAttributes;
} {
  const entries: [string, SearchAttributeValue][] = [];
  const pairs: SearchAttributePair[] = [];
  for (const [name, { type, values }] of Object.entries(stored ?? {})) {
    if (values.length === 0) continue;
    const loaded = values.map((value) => (type === 'DATETIME' ? new Date(value as number) : value));
    entries.push([name, loaded as SearchAttributeValue]);
    if (type === 'KEYWORD_LIST' || loaded.length === 1) {
      pairs.push({ key: { name, type }, value: type === 'KEYWORD_LIST' ? loaded : loaded[0] } as SearchAttributePair);
    }
  }
  return { searchAttributes: Object.fromEntries(entries), typedSearchAttributes: new TypedSearchAttributes(pairs) };
}
