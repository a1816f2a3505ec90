import { randomInt } from 'node:crypto';
import fc from 'fast-check';

/** Checks a property with a seed that is printed first, so that a hang leaves it too. */
export function checkProperty<T>(property: fc.IProperty<T>, numRuns = 300): void {
  const seed = Number(process.env.SEED ?? randomInt(2 ** 31));
  console.log(`Replay with SEED=${seed}`);
  fc.assert(property, { seed, numRuns });
}
