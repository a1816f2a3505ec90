import { randomInt } from 'node:crypto';
import fc from 'fast-check';

/** It is printed first, so that a hang leaves it too. */
function chooseSeed(): number {
  const seed = Number(process.env.SEED ?? randomInt(2 ** 31));
  console.log(`Replay with SEED=${seed}`);
  return seed;
}

export function checkProperty<T>(property: fc.IProperty<T>, numRuns = 300): void {
  fc.assert(property, { seed: chooseSeed(), numRuns });
}

export function checkAsyncProperty<T>(property: fc.IAsyncProperty<T>, numRuns: number): Promise<void> {
  return fc.assert(property, { seed: chooseSeed(), numRuns });
}
