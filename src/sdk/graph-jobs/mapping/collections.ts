import { LOCALE } from './dates';
import type { Library } from './library';
import { checkSize, own, put, VALUE_SIZE, type Workspace } from './values';

function list(value: unknown): any[] {
  if (Array.isArray(value)) return value;
  throw new TypeError(`It needs an array, but got ${value === null ? 'null' : typeof value}`);
}

/** Converts a value to a key. Converting an array walks all of it, so that work is charged. */
function keyOf(space: Workspace, key: unknown): string {
  space.weigh(key);
  return String(key);
}

function ascending(a: unknown, b: unknown): number {
  if (a === null || b === null) return Number(a !== null) - Number(b !== null);
  if (typeof a === 'string' && typeof b === 'string') return a.localeCompare(b, LOCALE);
  return (a as number) < (b as number) ? -1 : (a as number) > (b as number) ? 1 : 0;
}

function changing(method: 'pop' | 'shift' | 'unshift' | 'reverse' | 'splice'): Library[string] {
  return function (items, ...rest) {
    return Reflect.apply(Array.prototype[method], this.changeable(list(items)), rest);
  };
}

export const array: Library = {
  get(items, index) {
    return own(items, keyOf(this, index ?? 0));
  },
  length: (items) => own(items, 'length'),
  concat: (items, ...more) => list(items).concat(...more),
  indexOf: (items, item, from) => list(items).indexOf(item, from),
  lastIndexOf: (items, item, from) => list(items).lastIndexOf(item, from ?? Infinity),
  join(items, separator = ',') {
    checkSize(list(items).length * String(separator).length);
    return items.join(separator);
  },
  pop: changing('pop'),
  shift: changing('shift'),
  unshift: changing('unshift'),
  reverse: changing('reverse'),
  splice: changing('splice'),
  push(items, ...more) {
    const changed = this.changeable(list(items));
    changed.push(...more);
    return changed;
  },
  slice: (items, start, end) => list(items).slice(start, end),
  sort(items, order) {
    const sign = order === 'DESCENDING' ? -1 : 1;
    return this.changeable(list(items)).sort((a, b) => {
      this.spend(VALUE_SIZE);
      return sign * ascending(a, b);
    });
  },
};

/**
 * Gives an object that may be changed in place. Callers check the size of an array afterwards, so that no key can make
 * a huge array.
 */
function changeableObject(space: Workspace, target: unknown): object {
  const given = target ?? {};
  if (typeof given !== 'object') throw new TypeError(`It needs an object, but got ${typeof given}`);
  return space.changeable(given);
}

function checked<T>(changed: T): T {
  if (Array.isArray(changed)) checkSize(changed.length * VALUE_SIZE);
  return changed;
}

function locking(method: 'freeze' | 'seal' | 'preventExtensions'): Library[string] {
  return function (target) {
    return typeof target === 'object' && target !== null
      ? Reflect.apply(Object[method], Object, [this.changeable(target)])
      : target;
  };
}

export const object: Library = {
  get(target, key) {
    return own(target, keyOf(this, key));
  },
  set(target, key, value) {
    const changed = changeableObject(this, target);
    if (Array.isArray(changed)) this.weigh(value);
    put(changed, keyOf(this, key), value);
    return checked(changed);
  },
  create(...pairs) {
    const made = {};
    for (let index = 0; index < pairs.length; index += 2) put(made, keyOf(this, pairs[index]), pairs[index + 1]);
    return made;
  },
  assign(target, ...sources) {
    this.weigh(sources);
    const changed = changeableObject(this, target);
    for (const source of sources) for (const [key, value] of Object.entries(source ?? {})) put(changed, key, value);
    return checked(changed);
  },
  keys: (target) => Object.keys(target ?? {}),
  values: (target) => Object.values(target ?? {}),
  entries: (target) => Object.entries(target ?? {}),
  fromEntries: (entries) => Object.fromEntries(entries),
  getOwnPropertyNames: (target) => Object.getOwnPropertyNames(target ?? {}),
  getOwnPropertySymbols: () => [],
  getOwnPropertyDescriptor: (target, key) => Object.getOwnPropertyDescriptor(target ?? {}, key),
  defineProperty(target, key, descriptor) {
    return checked(Object.defineProperty(changeableObject(this, target), key, descriptor));
  },
  defineProperties(target, descriptors) {
    return checked(Object.defineProperties(changeableObject(this, target), descriptors));
  },
  freeze: locking('freeze'),
  seal: locking('seal'),
  preventExtensions: locking('preventExtensions'),
  isFrozen: Object.isFrozen,
  isSealed: Object.isSealed,
  isExtensible: Object.isExtensible,
  hasOwnProperty(target: object, key: unknown) {
    return Object.hasOwn(target, keyOf(this, key));
  },
  isPrototypeOf: (target: object, other: object) => Object.prototype.isPrototypeOf.call(target, other),
  propertyIsEnumerable: (target: object, key: string) => Object.prototype.propertyIsEnumerable.call(target, key),
};
