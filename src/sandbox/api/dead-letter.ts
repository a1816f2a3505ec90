import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { builtInStep } from './built-in-step';

const checkOptions = knownOptions('fileDeadLetter()', ['reason', 'args']);

/**
 * Files the run as a dead letter, for a workflow that is about to fail. Retrying the dead letter starts the same
 * workflow id once more, with the same options and with `args`, which can say how far the run had come.
 *
 * @example await fileDeadLetter({ reason: error.message, args: [rows.slice(done)] }); throw error;
 */
export function fileDeadLetter(letter: { reason: string; args: unknown[] }): Promise<void> {
  checkOptions(letter);
  const { reason, args } = letter;
  if (typeof reason !== 'string' || !Array.isArray(args)) {
    throw new TypeError(`fileDeadLetter() needs a string as reason and an array as args, but got ${show(letter)}.`);
  }
  return builtInStep('fileDeadLetter', reason, ...args);
}
