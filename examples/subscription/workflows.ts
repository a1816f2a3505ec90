import { condition, continueAsNew, defineSignal, proxyActivities, setHandler } from 'jetmesh/workflow';
import type * as activities from './activities';

const { charge } = proxyActivities<typeof activities>({ startToCloseTimeout: '1 minute' });

export const unsubscribe = defineSignal('unsubscribe');

/** Each month is a run of its own, so the history stays short however long the customer stays. */
export async function subscription(customer: string, month: number): Promise<number> {
  let hasLeft = false;
  setHandler(unsubscribe, () => void (hasLeft = true));
  await charge(customer, month);
  await condition(() => hasLeft, '30 days');
  return hasLeft ? month : continueAsNew<typeof subscription>(customer, month + 1);
}
