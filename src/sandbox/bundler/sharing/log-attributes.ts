// A logger may keep the attributes of a log and read them later, when a shared object shows another run's state.
import { types } from 'node:util';

/** An attribute may lead to much of the heap, as a cancellation scope does. The nearest objects are searched first. */
const MAX_OBJECTS = 10_000;

/** Truthy for an object of a snapshot, and null for one that all runs have in common anyway. */
type Lookup = (object: object) => unknown;

/** The same attributes, with a copy in place of each shared object and of each object that leads to one. */
export function copyShared<T extends object>(attributes: T, lookUp: Lookup): T {
  const copies = new Map<unknown, unknown>();
  for (const object of findHolders(attributes, lookUp)) copies.set(object, emptyCopyOf(object, object === attributes));
  const swap = (value: unknown): unknown => (copies.has(value) ? copies.get(value) : value);
  for (const [object, copy] of copies as Map<object, object>) {
    if (types.isDate(copy) || types.isRegExp(copy) || ArrayBuffer.isView(copy) || types.isArrayBuffer(copy)) continue;
    if (types.isMap(object))
      Map.prototype.forEach.call(object, (value, key) => (copy as Map<unknown, unknown>).set(swap(key), swap(value)));
    if (types.isSet(object)) Set.prototype.forEach.call(object, (value) => (copy as Set<unknown>).add(swap(value)));
    for (const key of Reflect.ownKeys(object)) {
      const enumerable = Object.prototype.propertyIsEnumerable.call(object, key);
      if (!enumerable && !types.isNativeError(object)) continue;
      const value = swap(attempt(() => Reflect.get(object, key)));
      Reflect.defineProperty(copy, key, { value, enumerable, writable: true, configurable: true });
    }
    // The method may need private fields, or the state of a module. What it gives is worked out now.
    if (object === attributes || typeof attempt(() => Reflect.get(object, 'toJSON')) !== 'function') continue;
    const json = attempt(() => JSON.parse(JSON.stringify(object) ?? 'null'));
    Reflect.defineProperty(copy, 'toJSON', { value: () => json, writable: true, configurable: true });
  }
  return swap(attributes) as T;
}

function findHolders(root: object, lookUp: Lookup): Set<object> {
  // Both loops go on over what is added to their collections.
  const parents = new Map<object, object[]>([[root, []]]);
  const holders = new Set<object>();
  for (const object of parents.keys()) {
    if (lookUp(object)) holders.add(object);
    for (const member of membersOf(object)) {
      if (typeof member !== 'object' || member === null || lookUp(member) === null) continue;
      if (parents.has(member)) parents.get(member)!.push(object);
      else if (parents.size < MAX_OBJECTS) parents.set(member, [object]);
    }
  }
  for (const holder of holders) for (const parent of parents.get(holder)!) holders.add(parent);
  return holders;
}

/** Runs none of the workflow's code. */
function membersOf(object: object): unknown[] {
  if (types.isProxy(object) || types.isPromise(object)) return [];
  if (ArrayBuffer.isView(object)) return [object.buffer];
  const members = Reflect.ownKeys(object).map((key): unknown => Object.getOwnPropertyDescriptor(object, key)!.value);
  if (types.isMap(object)) Map.prototype.forEach.call(object, (value, key) => members.push(key, value));
  if (types.isSet(object)) Set.prototype.forEach.call(object, (value) => members.push(value));
  return members;
}

/** An instance becomes a plain object, since the methods of its class may need private fields. An error stays one. */
function emptyCopyOf(object: object, isPlain: boolean): object {
  if (isPlain) return {};
  if (Array.isArray(object)) return Object.assign([], { length: object.length });
  if (types.isMap(object)) return new Map();
  if (types.isSet(object)) return new Set();
  if (types.isNativeError(object)) return Object.setPrototypeOf(new Error(), Object.getPrototypeOf(object)) as Error;
  const isValue = types.isDate(object) || types.isRegExp(object) || types.isArrayBuffer(object);
  return isValue || ArrayBuffer.isView(object) ? structuredClone(object) : {};
}

/** The error of a getter is logged in place of its value. */
function attempt(read: () => unknown): unknown {
  try {
    return read();
  } catch (error) {
    return error;
  }
}
