import type { Priority } from '../../../src/sdk/common';
import type { World } from '../world/world';

/** With this chance a fairness key, in the seeds that have any. */
export function pickFairness({ dice, config }: World, chance: number): Priority | undefined {
  if (config.fairnessKeys.length === 0 || !dice.chance(chance)) return undefined;
  return { fairnessKey: dice.pick(config.fairnessKeys), fairnessWeight: dice.maybe(0.3, 3) };
}
