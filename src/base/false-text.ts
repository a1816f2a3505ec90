import { inFormat1Run } from './run-format';
import { show } from './show';

const FALSE_TEXT = /^(false|no|off|0)$/i;

/**
 * Throws a `TypeError` for a boolean option that is text such as `'false'`, which would count as true. It is for options
 * that have always taken any value: unlike `checkBoolean` it lets `1` and `'true'` pass, since programs that give those
 * work. A run of format 1 is spared, since its history may depend on the misreading.
 */
export function refuseFalseText<Options extends object>(options: Options, ...names: (keyof Options & string)[]): void {
  for (const name of names) {
    const value = options?.[name];
    if (typeof value === 'string' && FALSE_TEXT.test(value) && !inFormat1Run())
      throw new TypeError(`${name} must be true or false, but is the text ${show(value)}.`);
  }
}
