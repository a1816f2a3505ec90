export type ErrorClass<E extends Error = Error> = abstract new (...args: never[]) => E;

/** Sets an error class's `name`, and makes `instanceof` accept instances made by another copy of this package. */
export function brand(Class: ErrorClass, name: string): void {
  const mark = Symbol.for(`jetmesh.error.${name}`);
  Object.defineProperty(Class.prototype, 'name', { value: name, writable: true, configurable: true });
  Object.defineProperty(Class.prototype, mark, { value: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, candidate: unknown): boolean {
      // A user's subclass inherits this method, and must not claim every instance of its parent.
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, candidate);
      return typeof candidate === 'object' && candidate !== null && mark in candidate;
    },
  });
}
