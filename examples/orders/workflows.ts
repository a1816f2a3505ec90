import { condition, defineSignal, log, proxyActivities, rootCause, setHandler, sleep } from 'jetmesh/workflow';
import type * as activities from './activities';

export interface Order {
  id: string;
  item: string;
  total: number;
  city: string;
  /** How many times the pretend bank fails before it takes the payment. */
  bankOutages?: number;
}

export interface Outcome {
  status: 'shipped' | 'refunded' | 'expired';
  paymentAttempts?: number;
  approvedBy?: string;
  reason?: string;
}

const { reserveStock, releaseStock, chargeCard, refund, ship } = proxyActivities<typeof activities>({
  startToCloseTimeout: '30 seconds',
  retry: { initialInterval: '300ms' },
});

export const approve = defineSignal<[approver: string]>('approve');

export async function fulfil(order: Order): Promise<Outcome> {
  let approvedBy: string | undefined;
  setHandler(approve, (approver) => void (approvedBy = approver));

  await reserveStock(order);
  if (order.total > 500) {
    log.info(`$${order.total} needs approval; waiting for a signal`);
    if (!(await condition(() => approvedBy !== undefined, '3 days'))) {
      await releaseStock(order);
      return { status: 'expired' };
    }
  }
  const paymentAttempts = await chargeCard(order);
  await sleep('2 seconds'); // Time for the customer to change their mind.

  try {
    await ship(order);
    return { status: 'shipped', paymentAttempts, approvedBy };
  } catch (error) {
    // Compensation: undo the earlier steps, latest first.
    await refund(order);
    await releaseStock(order);
    return { status: 'refunded', paymentAttempts, approvedBy, reason: rootCause(error) };
  }
}
