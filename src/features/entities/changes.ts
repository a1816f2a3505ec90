import { PayloadConverterError, ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { messageOf, show } from '../../base/show';
import { isSurelyOver } from '../../base/size';
import type { EntityOperation, StoredChange, StoredEntity } from '../../engine/feature-records';
import type { EntityOptions } from '../../engine/options/workflow-options';
import { ApplicationFailure } from '../../model/failures';
import type { StoredPayload } from '../../model/values';
import type { Converter } from '../../payload/converter';
import { dataOf, encodingOf, payloadOf } from '../../payload/metadata';
import { toPayload } from '../../payload/stored';
import {
  applyChange,
  checkEntitySize,
  type EntityChange,
  entityFailure,
  type EntityPath,
  type PreparedChange,
  isJsonObject,
  type Json,
  type JsonObject,
  MAX_ENTITY_BYTES,
  MAX_ENTITY_DEPTH,
  valueAt,
} from './document';

// An entity is JSON whatever the payload converter, so that an index can read it. Codecs cover it like any payload.

const ENCODING = 'json/plain';
/** A larger operand is refused at once. A smaller one is checked as part of the document that it changes. */
const MAX_OPERAND_BYTES = 8 * MAX_ENTITY_BYTES;
const checkOptions = knownOptions('entity', ['kind', 'document']);

/** What the sender of a change from outside is told. It is stored in a receipt, so it must be small. */
export interface ChangeAnswer {
  error?: string;
  changed?: boolean;
  scalar?: number | boolean;
}

export function storeJson(value: unknown): StoredPayload {
  return payloadOf(ENCODING, Buffer.from(JSON.stringify(value)));
}

export function loadJson<T>(stored: StoredPayload): T {
  const payload = toPayload(stored);
  const encoding = encodingOf(payload);
  if (encoding === ENCODING) return JSON.parse(dataOf(payload).toString()) as T;
  throw new PayloadConverterError(
    `The entity is encoded as ${show(encoding)}. Give dataConverter the payloadCodecs that wrote it.`,
  );
}

export async function loadDocument(converter: Converter, entity: StoredEntity | undefined): Promise<JsonObject> {
  return entity ? loadJson((await converter.decode(entity)).value) : {};
}

/** A copy as JSON would make it, except that it refuses what JSON would silently lose. */
export function toJson(given: unknown, depth = 0): Json {
  if (!isSurelyOver(MAX_OPERAND_BYTES, given)) return copyAsJson(given, depth);
  throw entityFailure('The value is far over the limit of 128 KiB for an entity. Keep it elsewhere and store its key.');
}

/** Like `toJson`, for a value that is known to be within the size limit. */
export function copyAsJson(given: unknown, depth = 0): Json {
  if (depth > MAX_ENTITY_DEPTH) {
    throw new TypeError(
      `An entity may be nested ${MAX_ENTITY_DEPTH} deep, and may not hold a cycle. Flatten the value.`,
    );
  }
  const { toJSON } = (given ?? {}) as { toJSON?: unknown };
  const value: unknown = typeof toJSON === 'function' ? toJSON.call(given) : given;
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'number' && Number.isFinite(value)) return value + 0;
  if (Array.isArray(value)) return Array.from(value, (item) => copyAsJson(item ?? null, depth + 1));
  if (Object.prototype.toString.call(value) !== '[object Object]') {
    throw new TypeError(`An entity holds only JSON, which ${show(value)} is not. Convert it first.`);
  }
  const members = Object.entries(value as object).filter(([, member]) => member !== undefined);
  return Object.fromEntries(members.map(([key, member]) => [key, copyAsJson(member, depth + 1)]));
}

export function parsePath(path: EntityPath): string[] {
  const keys: unknown = typeof path === 'string' ? path.split('.') : path;
  const isKey = (key: unknown): boolean =>
    typeof key === 'string' ? key !== '' || keys === path : Number.isSafeInteger(key) && (key as number) >= 0;
  if (Array.isArray(keys) && keys.length > 0 && keys.length <= MAX_ENTITY_DEPTH && keys.every(isKey)) {
    return keys.map(String);
  }
  throw new TypeError(
    `${show(path)} is not a path in an entity. Give 1 to ${MAX_ENTITY_DEPTH} keys, as in 'items.0.name' or ['items', 0, 'name'].`,
  );
}

/** Checks what a caller gave for an operation, in the order of its parameters. */
export function compileChange(op: EntityOperation, args: unknown[]): EntityChange {
  if (op === 'merge' || (op === 'set' && args.length < 2))
    return { op, path: [], operand: toObject(args[0], `${op}()`) };
  const path = parsePath(args[0] as EntityPath);
  if (op === 'delete' || op === 'toggle') return { op, path };
  const operand = op === 'increment' && args[1] === undefined ? 1 : args[1];
  if (op === 'increment' ? !Number.isFinite(operand) : op === 'remove' && !Number.isInteger(operand)) {
    const wanted = op === 'remove' ? 'a whole index' : 'a finite number';
    throw new TypeError(`${op}() of an entity needs ${wanted}, but got ${show(operand)}.`);
  }
  return { op, path, operand: toJson(operand, path.length + Number(op === 'append' || op === 'prepend')) };
}

function toObject(value: unknown, what: string): JsonObject {
  const json = toJson(value);
  if (isJsonObject(json)) return json;
  throw new TypeError(`${what} of an entity needs an object, but got ${show(value)}.`);
}

export function storeChange({ op, path, operand }: EntityChange): StoredChange {
  return { op, value: storeJson({ path, operand }) };
}

export function loadChange({ op, value }: StoredChange): EntityChange {
  return { ...loadJson<Omit<EntityChange, 'op'>>(value), op };
}

/**
 * The checks throw `ApplicationFailure`, which suits workflow code. This turns it into a `ValueError` for other
 * callers.
 */
export function refusingAsValue<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof ApplicationFailure ? new ValueError(error.message) : error;
  }
}

export function compileEntity(options: EntityOptions): StoredEntity {
  checkOptions(options);
  const document = refusingAsValue(() => toObject(options.document ?? {}, 'The document'));
  refusingAsValue(() => checkEntitySize(document));
  const value = storeJson(document);
  return options.kind === undefined ? { value } : { kind: checkName(options.kind, 'entity.kind'), value };
}

/**
 * Works out the result of a change from outside. Never rejects: any error, even that of a codec, becomes the answer to
 * the change's sender.
 */
export async function prepareChange(
  converter: Converter,
  entity: StoredEntity | undefined,
  stored: StoredChange,
): Promise<PreparedChange> {
  try {
    const before = await loadDocument(converter, entity);
    const change = loadChange(await converter.decode(stored));
    const after = applyChange(before, change);
    checkEntitySize(after);
    const value = valueAt(after, change.path);
    const scalar = typeof value === 'number' || typeof value === 'boolean' ? value : undefined;
    const answer: ChangeAnswer = { changed: after !== before, scalar };
    return await converter.encode({
      entity: { ...entity, value: storeJson(after) },
      answer: { value: storeJson(answer) },
    });
  } catch (error) {
    const refusal = (cause: unknown): PreparedChange => ({
      answer: { value: storeJson({ error: messageOf(cause).slice(0, 1_000) } satisfies ChangeAnswer) },
    });
    return converter.encode(refusal(error)).catch(refusal);
  }
}
