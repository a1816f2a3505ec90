import type { Random } from '../../../src/base/clock';
import { SeededRandom } from '../../../src/base/seeded-random';

/** The only source of chance in a simulation. */
export class Dice implements Random {
  private readonly source: SeededRandom;

  constructor(seed: string) {
    this.source = new SeededRandom(seed);
  }

  fraction(): number {
    return this.source.fraction();
  }

  uuid(): string {
    return this.source.uuid();
  }

  token(): string {
    return Math.floor(this.fraction() * 2 ** 53).toString(36);
  }

  chance(probability: number): boolean {
    return probability > 0 && this.fraction() < probability;
  }

  /** A whole number, both ends included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.fraction() * (most - least + 1));
  }

  /** Like `between`, but each order of magnitude is equally likely. */
  scale(least: number, most: number): number {
    return Math.round(least * (most / least) ** this.fraction());
  }

  pick<const T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)];
  }

  maybe<const T>(probability: number, value: T): T | undefined {
    return this.chance(probability) ? value : undefined;
  }

  weighted<T extends { weight: number }>(choices: [name: string, choice: T][]): [name: string, choice: T] {
    let left = this.fraction() * choices.reduce((sum, [, { weight }]) => sum + weight, 0);
    return choices.find(([, { weight }]) => (left -= weight) < 0) ?? choices[0];
  }
}
