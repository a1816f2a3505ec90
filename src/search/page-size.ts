import { ValueError } from '../base/errors';
import { show } from '../base/show';

export const MAX_PAGE_SIZE = 1_000;

export function checkWhole(value: number, name: string, least: number): number {
  if (Number.isInteger(value) && value >= least) return value;
  throw new ValueError(`${name} must be a whole number of at least ${least}, but is ${show(value)}.`);
}
