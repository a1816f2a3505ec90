// Finds the objects that loading a bundle has left, and judges whether a run's changes to each can be taken back.
import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { DateTimeFormat } from '../clock-readers';
import { isEmptyPromise } from './async-work';
import { builtIns } from './built-ins';
import { hasPosition, keysOf } from './changes';
import { HOOKS } from './edits';
import type { Recording, Root } from './recording';
import { known, type Obstacle, type Shared, type Watched } from './view';

/** These are compared after every activation. */
const MAX_BUFFER_BYTES = 256 * 1024;

const generators = [function* () {}, async function* () {}].map((fn) => Object.getPrototypeOf(fn.prototype) as object);
const iterators = [[], '', new Map(), new Set(), ''.matchAll(/(?:)/g)].map(
  (iterable) => Object.getPrototypeOf(iterable[Symbol.iterator]()) as object,
);

/** Classes of the host whose instances have no hidden state, or only what the guards and `Watched` cover. */
const FOLLOWED = new Set<unknown>(
  [Object, Function, Array, Map, Set, WeakMap, WeakSet, RegExp, Date, String, Number, Boolean, ArrayBuffer, DataView]
    .concat([TextEncoder, TextDecoder, AsyncLocalStorage, DateTimeFormat] as never[])
    .concat(Object.values(Object.getOwnPropertyDescriptors(Intl)).map(({ value }) => value as never))
    .map(({ prototype }) => prototype),
);

export function isObject(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

function ownValue(object: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}

/** Marks what all runs have in common, down to the methods of its classes. */
export function markHostObjects(roots: unknown[]): void {
  let level = [...roots, ...generators, ...iterators];
  const seen = new Set<object>();
  const isFirst = builtIns.size === 0;
  for (let depth = 0; depth < 4; depth++) {
    const next: unknown[] = [];
    for (const value of level) {
      if (!isObject(value) || seen.has(value) || known.get(value)) continue;
      seen.add(value);
      known.set(value, null);
      if (isFirst) builtIns.add(value);
      if (types.isProxy(value) || Array.isArray(value) !== (value === Array.prototype) || ArrayBuffer.isView(value))
        continue;
      level.push(Object.getPrototypeOf(value));
      for (const key of Reflect.ownKeys(value)) {
        const { value: member, get, set } = Object.getOwnPropertyDescriptor(value, key)!;
        next.push(member, get, set);
      }
    }
    level = next;
  }
}

/** Node loads some of its classes only when they are used. Rewriting leaves a mark in each class of the bundle. */
export function isHost(object: object): boolean {
  if (known.has(object)) return true;
  if (types.isProxy(object)) return false;
  const Class = typeof object === 'function' ? object : ownValue(object, 'constructor');
  if (typeof Class !== 'function' || types.isProxy(Class)) return false;
  const prototype = ownValue(Class, 'prototype');
  if (!isObject(prototype) || (object !== Class && object !== prototype)) return false;
  const source = Function.prototype.toString.call(Class);
  if (source.includes(HOOKS) || !(source.startsWith('class') || Reflect.ownKeys(prototype).length > 1)) return false;
  known.set(Class, null).set(prototype, null);
  return true;
}

/** Each object that the roots lead to, with the earliest statement of those roots. */
export function findObjects(roots: Root[], recording: Recording): Map<object, Shared> {
  const found = new Map<object, Shared>();
  for (let next = roots; next.length > 0; next = findWeakValues(found)) follow(next, found, recording);
  return found;
}

/** A WeakMap cannot be listed, but a run can only ask it for keys that it can reach. */
function findWeakValues(found: Map<object, Shared>): Root[] {
  const keys = [...builtIns, ...found.keys()];
  const roots: Root[] = [];
  for (const { object, statement } of found.values()) {
    if (!types.isWeakMap(object)) continue;
    for (const key of keys) {
      const value: unknown = WeakMap.prototype.get.call(object, key);
      if (isObject(value) && !found.has(value) && !isHost(value)) roots.push({ value, statement });
    }
  }
  return roots;
}

function follow(roots: Root[], found: Map<object, Shared>, { fields, proxyTargets }: Recording): void {
  for (const { value, statement } of roots.toSorted((a, b) => a.statement - b.statement)) {
    for (const pending = [value]; pending.length > 0;) {
      const object = pending.pop();
      if (!isObject(object) || found.has(object) || isHost(object)) continue;
      const shared: Shared = { object, statement };
      found.set(object, shared);
      for (const field of fields) {
        if (!field.has(object)) continue;
        (shared.fields ??= []).push(field);
        pending.push(field.read(object));
      }
      if (types.isProxy(object)) {
        shared.target = proxyTargets.get(object) ?? null;
        continue;
      }
      pending.push(Object.getPrototypeOf(object));
      if (ArrayBuffer.isView(object)) pending.push(object.buffer);
      if (types.isTypedArray(object)) continue;
      // The symbols of a promise are Node's notes on the run that made it.
      for (const key of types.isPromise(object) ? Object.getOwnPropertyNames(object) : keysOf(object)) {
        const { value: member, get, set } = Object.getOwnPropertyDescriptor(object, key)!;
        pending.push(member, get, set);
      }
      if (types.isMap(object)) Map.prototype.forEach.call(object, (member, key) => pending.push(member, key));
      if (types.isSet(object)) Set.prototype.forEach.call(object, (member) => pending.push(member));
    }
  }
}

export function findObstacle(objects: Map<object, Shared>): Obstacle | undefined {
  let bufferBytes = 0;
  for (const { object, statement, target } of objects.values()) {
    if (target !== undefined) continue;
    if (types.isArrayBuffer(object) && (bufferBytes += object.byteLength) > MAX_BUFFER_BYTES) {
      return { statement, reason: `keeps over ${MAX_BUFFER_BYTES / 1024} KiB in typed arrays` };
    }
    // The rest may be Node's pool of buffers, as with a payload. To undo changes there would corrupt the whole process.
    if (ArrayBuffer.isView(object) && object.byteLength < object.buffer.byteLength) {
      return { statement, reason: 'keeps a payload, or another view of a part of a buffer' };
    }
    const kind = hiddenKind(object, objects);
    if (kind) return { statement, reason: `keeps an object of the class ${kind}, whose state is hidden` };
  }
  return undefined;
}

function hiddenKind(object: object, objects: Map<object, Shared>): string | undefined {
  if (types.isGeneratorObject(object)) return 'Generator';
  if (types.isTypedArray(object) && Reflect.ownKeys(object).length > object.length) return 'TypedArray with properties';
  // V8 keeps the stack apart, and jetmesh itself changes the errors that it is given.
  if (types.isNativeError(object) || (object instanceof Error && Object.hasOwn(object, 'stack'))) return 'Error';
  if (types.isArrayBuffer(object) && Reflect.get(object, 'resizable')) return 'ArrayBuffer that can grow';
  if (types.isPromise(object)) return isEmptyPromise(object) ? undefined : 'Promise';
  if (typeof object === 'function' || types.isTypedArray(object) || object instanceof Error) return undefined;
  const Own = ownValue(object, 'constructor');
  if (typeof Own === 'function' && Own.prototype === object) return undefined;
  let prototype = Object.getPrototypeOf(object) as object | null;
  while (prototype && objects.has(prototype)) prototype = Object.getPrototypeOf(prototype) as object | null;
  if (!prototype || FOLLOWED.has(prototype) || generators.includes(prototype)) return undefined;
  if (iterators.includes(prototype)) return 'Iterator';
  const Class = ownValue(prototype, 'constructor');
  // With no class, it is the likes of `Math` or `globalThis`, or a preloaded object.
  if (typeof Class !== 'function') return ownValue(prototype, 'next') ? 'Iterator' : undefined;
  const isPreloaded = Function.prototype.toString.call(Class).includes(HOOKS);
  return isPreloaded || /^\w+(Payload|Failure)Converter$/.test(Class.name) ? undefined : Class.name;
}

export function watch(object: object): Watched | undefined {
  if (hasPosition(object)) {
    return watchValue(
      () => object.lastIndex,
      (index) => (object.lastIndex = index),
    );
  }
  if (types.isDate(object)) {
    return watchValue(
      () => Date.prototype.getTime.call(object),
      (ms) => Date.prototype.setTime.call(object, ms),
    );
  }
  if (!types.isArrayBuffer(object)) return undefined;
  const bytes = Buffer.from(object);
  const original = Buffer.from(bytes);
  const hasChanged = (): boolean => !bytes.equals(original);
  return {
    original,
    hasChanged,
    read: () => (hasChanged() ? Buffer.from(bytes) : original),
    write: (own) => bytes.set(own as Buffer),
  };
}

function watchValue(read: () => number, write: (value: number) => void): Watched {
  const original = read();
  return { original, read, write, hasChanged: () => !Object.is(read(), original) };
}
