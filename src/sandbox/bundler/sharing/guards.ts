// Built-in functions change objects without running any rewritten code. Rewritten code therefore gets a guard in place
// of each such function, which does the same after it has passed a barrier.
import { AsyncLocalStorage } from 'node:async_hooks';
import util from 'node:util';
import {
  beforeDefine,
  beforeDelete,
  beforeNamedWrite,
  beforeWeakWrite,
  beforeWrite,
  ownEntries,
  refuseIfShared,
} from './barriers';
import { recording, unsupported } from './recording';
import { known } from './view';

type AnyFunction = (...args: any[]) => any;
type Apply = (original: AnyFunction, self: any, args: any[]) => unknown;

const guards = new Map<unknown, unknown>();

/** The names under which code finds a function that has a guard. `constructor` leads to `Function`. */
export const GUARDED_NAMES = new Set(['constructor', 'Function', 'Proxy']);

export function guarded<T>(value: T): T {
  return typeof value === 'function' ? ((guards.get(value) ?? value) as T) : value;
}

/** A proxy has the name, the length and the properties of the original. */
export function addGuard<T extends object>(original: T, handler: ProxyHandler<T>): T {
  if (!guards.has(original)) {
    const guard = new Proxy(original, handler);
    guards.set(original, guard);
    known.set(guard, null);
  }
  return guarded(original);
}

function replace(holders: object[], names: string, apply: Apply): void {
  for (const name of names.split(' ')) {
    GUARDED_NAMES.add(name);
    for (const holder of holders) {
      const original = (holder as Record<string, AnyFunction | undefined>)[name];
      if (original) addGuard(original, { apply });
    }
  }
}

function precede(holders: object[], names: string, barrier: (self: any, args: any[]) => unknown): void {
  replace(holders, names, (original, self, args) => {
    barrier(self, args);
    return Reflect.apply(original, self, args);
  });
}

precede([Array.prototype], 'push pop shift unshift splice sort reverse fill copyWithin', beforeWrite);
precede([Object.prototype], '__defineGetter__ __defineSetter__', beforeWrite);
precede([Object, Reflect], 'assign setPrototypeOf', (_, args) => beforeNamedWrite(args[0]));
precede([Error], 'captureStackTrace', (_, args) => refuseIfShared(args[0], 'has an object that runs give a stack'));
precede([Reflect], 'set', (_, args) => beforeNamedWrite(args[args.length > 3 ? 3 : 0]));
precede([Reflect], 'deleteProperty', (_, args) => beforeDelete(args[0]));
precede([Object, Reflect], 'defineProperty', (_, args) => {
  if (args[1] === '_zod') recording.current?.zodSchemas.push(args[0]);
  beforeDefine(args[0], args[1], args[2]);
});
precede([Object], 'defineProperties', (_, [object, all]) => {
  if (beforeNamedWrite(object)) for (const key of Reflect.ownKeys(all)) beforeDefine(object, key, all[key]);
});
precede([util], 'inherits', (_, [child]) => [child, child?.prototype].map(beforeWrite));

for (const [name, isDone] of [
  ['freeze', Object.isFrozen],
  ['seal', Object.isSealed],
  ['preventExtensions', (object: object) => !Object.isExtensible(object)],
] as const) {
  precede([Object, Reflect], name, (_, [object]) => {
    if (known.get(object) && !isDone(object)) refuseIfShared(object, `has an object that runs pass to ${name}()`);
  });
}
precede([RegExp.prototype], 'compile', (self) => refuseIfShared(self, 'has a RegExp that runs compile anew'));
precede([AsyncLocalStorage.prototype], 'disable', (self) => refuseIfShared(self, 'has a storage that runs disable'));
precede([AsyncLocalStorage.prototype], 'enterWith', () => recording.current?.obstruct('calls enterWith() as it loads'));
precede([TextDecoder.prototype], 'decode', (self, [, options]) => {
  if (!options?.stream) return;
  recording.current?.obstruct('decodes a stream as it loads');
  refuseIfShared(self, 'has a TextDecoder that runs give a stream');
});

replace([Map.prototype, Set.prototype], 'set add delete clear', (original, self, args) => {
  const own = ownEntries(self, true);
  if (own) Reflect.apply(original, own, args);
  return Reflect.apply(original, self, args);
});
replace([Map.prototype, Set.prototype], 'keys values entries', (original, self, args) =>
  Reflect.apply(original, ownEntries(self, false) ?? self, args),
);
precede([WeakMap.prototype, WeakSet.prototype], 'set add delete', (self, args) => {
  recording.current?.keep(args[1]);
  beforeWeakWrite(self, args[0]);
});
// Only newer versions of Node have these.
precede([Map.prototype, WeakMap.prototype], 'getOrInsert getOrInsertComputed', (self) => {
  recording.current?.obstruct('calls getOrInsert() as it loads');
  refuseIfShared(self, 'has a map on which runs call getOrInsert()');
});

// Reflection is another way to get at a function.
replace([Reflect], 'get', (original, self, args) => guarded(Reflect.apply(original, self, args)));
replace([Object, Reflect], 'getOwnPropertyDescriptor', (original, self, args) =>
  guardDescriptor(Reflect.apply(original, self, args)),
);
replace([Object], 'getOwnPropertyDescriptors', (original, self, args) => {
  const all = Reflect.apply(original, self, args) as Record<PropertyKey, PropertyDescriptor>;
  for (const key of Reflect.ownKeys(all)) guardDescriptor(all[key]);
  return all;
});
addGuard(Object.getOwnPropertyDescriptor(Object.prototype, '__proto__')?.set ?? {}, {
  apply: (original, self, args) => (beforeWrite(self), Reflect.apply(original as AnyFunction, self, args)),
});

function guardDescriptor(descriptor: PropertyDescriptor | undefined): PropertyDescriptor | undefined {
  if (typeof descriptor?.value === 'function') descriptor.value = guarded(descriptor.value);
  else if (descriptor?.set) descriptor.set = guarded(descriptor.set);
  return descriptor;
}

// These hide objects from the search for a snapshot's objects.
precede([Function.prototype], 'bind', (self, args) => recording.current?.keep(self, ...args));
replace([Proxy], 'revocable', (original, self, args) => {
  recording.current?.obstruct('makes a revocable proxy as it loads');
  const revocable = Reflect.apply(original, self, args) as { proxy: object };
  noteProxy(revocable.proxy, args);
  return revocable;
});
addGuard(Proxy, { construct: (original, args) => noteProxy(Reflect.construct(original, args), args) });

// The functions of an instance can have state that nothing shows. Node has no WebAssembly with --jitless.
const { WebAssembly } = globalThis as { WebAssembly?: { Instance: new (...args: unknown[]) => object } };
if (WebAssembly) {
  GUARDED_NAMES.add('Instance');
  addGuard(WebAssembly.Instance, {
    construct(original, args, newTarget) {
      recording.current?.obstruct('starts WebAssembly as it loads');
      return Reflect.construct(original, args, newTarget);
    },
  });
}

function noteProxy(proxy: object, [target, handler]: object[]): object {
  recording.current?.keep(target, handler);
  recording.current?.proxyTargets.set(proxy, target);
  const shared = known.get(target);
  if (shared) known.set(proxy, { object: proxy, statement: shared.statement, target });
  return proxy;
}

precede([globalThis], 'eval', () => unsupported('calls eval()'));
