import { ValueError } from './errors';
import { show } from './show';

/**
 * Returns a function that throws a `TypeError` for any option that is set but not in `names`, so that a misspelt option
 * is never silently ignored.
 */
export function knownOptions(what: string, names: readonly string[]): (options: object) => void {
  const known = new Set(names);
  return (options) => {
    if (typeof options !== 'object' || options === null) {
      throw new TypeError(`${what} needs an object of options, but got ${show(options)}.`);
    }
    for (const name in options) {
      if (known.has(name) || (options as Record<string, unknown>)[name] === undefined) continue;
      throw new TypeError(`${what} has no option "${name}". Remove it, or use one of: ${names.join(', ')}.`);
    }
  };
}

/**
 * Reads an enum option. The value must be a key of `choices`, with or without the `prefix` that Temporal's older enum
 * names have. An unset value and `UNSPECIFIED` give undefined.
 */
export function choice<T extends string>(
  value: unknown,
  what: string,
  choices: Record<string, T | undefined>,
  prefix = '',
): T | undefined {
  if (value === undefined || value === null) return undefined;
  const name = typeof value === 'string' && value.startsWith(prefix) ? value.slice(prefix.length) : value;
  if (name === 'UNSPECIFIED') return undefined;
  if (typeof name === 'string' && Object.hasOwn(choices, name)) return choices[name];
  const names = Object.keys(choices).filter((key) => !prefix || !key.startsWith(prefix));
  throw new ValueError(`${what} must be one of ${names.join(', ')}, but is ${show(value)}.`);
}

export function positiveInteger(value: number | undefined, what: string, fallback: number): number {
  if (value === undefined) return fallback;
  if (Number.isInteger(value) && value > 0) return value;
  throw new ValueError(`${what} must be a whole number above 0, but is ${show(value)}.`);
}

/** Throws a `TypeError` unless the option is unset or a boolean, since text such as `'false'` would count as true. */
export function checkBoolean(value: unknown, what: string): void {
  if (value === undefined || typeof value === 'boolean') return;
  throw new TypeError(`${what} must be true or false, but is ${show(value)}.`);
}
