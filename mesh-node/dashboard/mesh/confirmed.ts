import type { Confirmation } from '../../http/types';

/** The text of the toast for an order to the nodes. Its warnings name each node that has not confirmed. */
export function confirmed(done: string, { warnings }: Confirmation): string {
  return [done, ...warnings].join(' ');
}
