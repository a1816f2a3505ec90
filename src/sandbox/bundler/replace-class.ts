/**
 * Stands for a global class, with another constructor and other static members, and shares its prototype. The class is
 * looked up only when it is used, since Node takes tens of milliseconds to load some.
 */
export function replaceClass(
  name: string,
  construct: (create: (args: unknown[]) => any, args: any[]) => object,
  statics: Record<PropertyKey, unknown> = {},
): object {
  const host = (): Function => Reflect.get(globalThis, name);
  const Class: object = new Proxy(function () {}, {
    construct: (_, given, newTarget) =>
      construct((args) => Reflect.construct(host(), args, newTarget === Class ? host() : newTarget), given),
    apply: (_, self, args) => Reflect.apply(host(), self, args),
    get: (_, key) => (Object.hasOwn(statics, key) ? statics[key] : Reflect.get(host(), key)),
    has: (_, key) => key in host(),
  });
  return Class;
}
