import { ApplicationFailure, defineActivity } from 'jetmesh/activity';

const SOLD_OUT = new Set(['car in Oslo']);
const options = { startToCloseTimeout: '30s' };

export const book = defineActivity({ name: 'book', ...options }, async (item: string) => {
  if (SOLD_OUT.has(item)) throw ApplicationFailure.nonRetryable(`No ${item} is left`, 'SoldOut');
  console.log(`Booked ${item}`);
});

/** Harmless for an item that was never booked, as a compensation must be. */
export const release = defineActivity({ name: 'release', ...options }, async (item: string) => {
  console.log(`Released ${item}`);
});
