import { createHash } from 'node:crypto';

export type Dice = ReturnType<typeof dice>;

/** Choices that follow from the seed and a name, whatever order their users run in. */
export function dice(seed: number, name: string) {
  let rolls = 0;
  const fraction = () => createHash('sha256').update(`${seed} ${name} ${rolls++}`).digest().readUInt32BE() / 2 ** 32;
  const between = (least: number, most: number) => least + Math.floor(fraction() * (most - least + 1));
  return {
    between,
    chance: (probability: number) => fraction() < probability,
    pick: <T>(items: readonly T[]) => items[between(0, items.length - 1)],
    shuffle: <T>(items: readonly T[]) =>
      items
        .map((item) => ({ item, place: fraction() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
  };
}

/** Deals `count` names in proportion to their weights. The first round has each once, so a short run meets them all. */
export function deal(kinds: Record<string, { weight: number }>, count: number, { shuffle }: Dice) {
  const deck = Object.entries(kinds).flatMap(([name, { weight }]) => Array<string>(weight).fill(name));
  const dealt = shuffle(Object.keys(kinds));
  while (dealt.length < count) dealt.push(...shuffle(deck));
  return dealt.slice(0, count);
}
