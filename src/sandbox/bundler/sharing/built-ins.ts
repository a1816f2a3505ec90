// A function on a built-in object, such as a polyfill, is common to all runs and bundles. The last or the first
// evaluation to put it there decides whether it is rewritten, and whose variables it uses. So a bundle that has to do
// with one is not shared.
import { type Properties, propertiesOf } from './changes';
import { HOOKS } from './edits';

/** What is marked as common to all runs without having been preloaded. */
export const builtIns = new Set<object>();

const CHANGERS: object[] = [Reflect, Object, Function, Array, Map, Set, WeakMap, WeakSet].flatMap((holder) =>
  'prototype' in holder ? [holder, holder.prototype] : [holder],
);

let written: Map<object, Properties> | undefined;

export function beforeBuiltInWrite(object: object): void {
  if (written && builtIns.has(object) && !written.has(object)) written.set(object, propertiesOf(object));
}

/** Takes back each function or object that `load` puts on a built-in object, and gives the name of one. */
export function withoutPatches<T>(load: () => T): [T, patched: string | undefined] {
  const originals = (written = new Map<object, Properties>());
  let patched: string | undefined;
  let result: T;
  try {
    result = load();
  } finally {
    written = undefined;
    for (const [object, { descriptors }] of originals) {
      for (const [key, { value, get, set }] of propertiesOf(object).descriptors) {
        const original = descriptors.get(key);
        const isNew =
          Object(value) === value ? value !== original?.value : get !== original?.get || set !== original?.set;
        if (!isNew) continue;
        patched = String(key);
        if (original) Reflect.defineProperty(object, key, original);
        else Reflect.deleteProperty(object, key);
      }
    }
  }
  return [result, patched];
}

/** The name of a method that other code has put on a built-in object, and that `script` may call to change something. */
export function findUsedPatch(script: string): string | undefined {
  for (const holder of CHANGERS) {
    for (const [key, { value }] of propertiesOf(holder).descriptors) {
      if (typeof key !== 'string' || typeof value !== 'function') continue;
      const source = Function.prototype.toString.call(value);
      const isFollowed = source.endsWith('{ [native code] }') || source.includes(`${HOOKS}.`);
      if (!isFollowed && script.includes(`.${key}`)) return key;
    }
  }
  return undefined;
}
