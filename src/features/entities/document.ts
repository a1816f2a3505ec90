import { show } from '../../base/show';
import type { EntityOperation, StoredEntity } from '../../engine/feature-records';
import { ApplicationFailure } from '../../model/failures';
import type { StoredPayload } from '../../model/values';

// The rules of an entity's document. Journals hold changes and replay them, so these rules are part of the format.

/** The document is part of the run's header, which is written again with every commit. */
export const MAX_ENTITY_BYTES = 128 * 1024;
export const MAX_ENTITY_DEPTH = 64;

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

/** Keys and array indexes: joined by dots, or in an array if a key has a dot of its own. */
export type EntityPath = string | readonly (string | number)[];

export interface EntityChange {
  op: EntityOperation;
  path: string[];
  operand?: Json;
}

/**
 * The result of a change from outside. Codecs are asynchronous, so this is worked out before the request is applied.
 */
export interface PreparedChange {
  /** Unset if the change cannot be made. */
  entity?: StoredEntity;
  answer: { value: StoredPayload };
}

const INDEX = /^(0|[1-9]\d*)$/;

export function isJsonObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Only own members count, so `__proto__` and `constructor` are keys like any other. */
function memberOf(holder: Json | undefined, key: string): Json | undefined {
  if (Array.isArray(holder)) return INDEX.test(key) ? holder[Number(key)] : undefined;
  return isJsonObject(holder) && Object.hasOwn(holder, key) ? holder[key] : undefined;
}

export function valueAt(document: JsonObject, path: string[]): Json | undefined {
  return path.reduce<Json | undefined>(memberOf, document);
}

/** Gives a new document, which shares with the old one what has not changed. Neither is ever modified. */
export function applyChange(document: JsonObject, change: EntityChange): JsonObject {
  const before = valueAt(document, change.path);
  const after = nextValue(before, change);
  return after === before ? document : (replace(document, change, 0, after) as JsonObject);
}

function nextValue(before: Json | undefined, change: EntityChange): Json | undefined {
  const { op, operand } = change;
  const existing = <T extends Json>(empty: T): T => {
    if (before === undefined || before === null) return empty;
    if (kindOf(before) === kindOf(empty)) return before as T;
    throw refusal(change, `it holds ${kindOf(before)}, not ${kindOf(empty)}`);
  };
  switch (op) {
    case 'set':
      return operand;
    case 'merge':
      return merge(before, operand!);
    case 'delete':
      return undefined;
    case 'append':
      return [...existing<Json[]>([]), operand!];
    case 'prepend':
      return [operand!, ...existing<Json[]>([])];
    case 'remove': {
      const list = existing<Json[]>([]);
      return list[operand as number] === undefined ? before : list.toSpliced(operand as number, 1);
    }
    case 'increment': {
      const sum = existing<number>(0) + (operand as number);
      if (Number.isFinite(sum)) return sum;
      throw refusal(change, 'the sum is too large for a number');
    }
    case 'toggle':
      return !existing<boolean>(false);
    case 'setIfNotExists':
      return before === undefined ? operand : before;
    default:
      throw new Error(`This jetmesh does not know the entity operation ${show(op)}. Upgrade it.`);
  }
}

function merge(before: Json | undefined, patch: Json): Json {
  if (!isJsonObject(before) || !isJsonObject(patch)) return patch;
  const merged = Object.entries(patch).map(([key, value]) => [key, merge(memberOf(before, key), value)]);
  return { ...before, ...Object.fromEntries(merged) };
}

/** Missing parents are made. An undefined `value` deletes. */
function replace(holder: Json | undefined, change: EntityChange, depth: number, value?: Json): Json | undefined {
  if (depth === change.path.length) return value;
  const key = change.path[depth];
  const member = replace(memberOf(holder, key), change, depth + 1, value);
  const place = (): string => show(change.path.slice(0, depth).join('.'));
  if (Array.isArray(holder)) {
    if (!INDEX.test(key) || Number(key) > holder.length) {
      throw refusal(change, `${place()} is an array, whose indexes go from 0 to ${holder.length}`);
    }
    return member === undefined ? holder.toSpliced(Number(key), 1) : holder.toSpliced(Number(key), 1, member);
  }
  const object = holder ?? {};
  if (!isJsonObject(object)) throw refusal(change, `${place()} holds ${kindOf(object)}, which has no members`);
  if (member !== undefined) return { ...object, [key]: member };
  const { [key]: _deleted, ...rest } = object;
  return rest;
}

function kindOf(value: Json): string {
  return Array.isArray(value) ? 'an array' : typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

function refusal({ op, path }: EntityChange, why: string): Error {
  return entityFailure(`Cannot ${op} at ${show(path.join('.'))} of the entity: ${why}. Check the path and the value.`);
}

export function entityFailure(message: string): Error {
  return ApplicationFailure.nonRetryable(message, 'EntityError');
}

/** Returns the size of a document's JSON, and throws if that is over the limit. */
export function checkEntitySize(document: JsonObject): number {
  const bytes = Buffer.byteLength(JSON.stringify(document));
  if (bytes <= MAX_ENTITY_BYTES) return bytes;
  throw entityFailure(
    `The entity would take ${bytes} bytes, over the limit of 128 KiB. Delete what it no longer needs, or keep ` +
      'large values elsewhere and store their keys.',
  );
}
