import type { UserFunction } from './functions';
import { show } from './show';

/** An activity type is made of a flow's name, a step's name and a role, and must fit in 1,000 bytes. */
const MAX_NAME_BYTES = 400;

export function checkName(name: unknown, what: string): string {
  if (typeof name === 'string' && name !== '' && name.isWellFormed() && Buffer.byteLength(name) <= MAX_NAME_BYTES)
    return name;
  throw new TypeError(`${what} must be text of 1 to ${MAX_NAME_BYTES} bytes, but is ${show(name)}.`);
}

export function checkFunction(value: unknown, what: string): UserFunction {
  if (typeof value === 'function') return value as UserFunction;
  throw new TypeError(`${what} must be a function, but is ${show(value)}.`);
}

/** Refuses an option that is named in neither list, and an option named in `functions` that is not a function. */
export function checkOptions(options: unknown, functions: readonly string[], values: readonly string[] = []): void {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`The options must be an object, but are ${show(options)}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || values.includes(name)) continue;
    if (!functions.includes(name)) {
      throw new TypeError(
        `There is no option "${name}". Remove it, or use one of: ${[...values, ...functions].join(', ')}.`,
      );
    }
    checkFunction(value, name);
  }
}

/** Copies the properties in `names` that are not undefined. */
export function pick<T extends object, K extends keyof T>(source: T, names: readonly K[]): Pick<T, K> {
  return Object.fromEntries(
    names.flatMap((name) => (source[name] === undefined ? [] : [[name, source[name]]])),
  ) as Pick<T, K>;
}
