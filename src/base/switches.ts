import { inFormat1Run } from './run-format';

const FALSE_TEXT = /^(false|no|off|0)$/i;

/**
 * Reads a boolean option that has always taken any value, and so cannot be given to `checkBoolean`. Text such as
 * `'false'`, as from an environment variable, gives false, and any other value that is set is returned as it is. In a
 * run of format 1 the text still counts as true, since its history was made that way.
 */
export function readSwitch(value: boolean | undefined, byDefault = false): boolean {
  if (value === undefined) return byDefault;
  return typeof value === 'string' && FALSE_TEXT.test(value) && !inFormat1Run() ? false : value;
}
