import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { activityInfo, ApplicationFailure, log, sleep } from 'jetmesh/activity';
import type { Order } from './workflows';

/** Stands in for the warehouse, the bank and the courier. */
const BOOKS = process.env.ORDERS_BOOKS ?? tmpdir();

/** An activity may run twice if its node dies. Keyed by the order, a repeat leaves one entry all the same. */
async function book(order: Order, entry: string): Promise<void> {
  await writeFile(join(BOOKS, `${order.id}.${entry}`), String(order.total));
}

export async function reserveStock(order: Order): Promise<void> {
  await book(order, 'reserved');
}

export async function releaseStock(order: Order): Promise<void> {
  await book(order, 'released');
  log.info(`put the ${order.item} back on the shelf`);
}

export async function chargeCard(order: Order): Promise<number> {
  const { attempt } = activityInfo();
  if (attempt <= (order.bankOutages ?? 0)) {
    log.info('the bank is not answering; the payment will be retried');
    throw ApplicationFailure.create({ message: 'The bank is not answering', category: 'BENIGN' });
  }
  await book(order, 'charged');
  log.info(`charged $${order.total}${attempt > 1 ? ` on attempt ${attempt}` : ''}`);
  return attempt;
}

export async function refund(order: Order): Promise<void> {
  await book(order, 'refunded');
  log.info(`refunded $${order.total}`);
}

export async function ship(order: Order): Promise<void> {
  if (order.city === 'Atlantis') {
    log.info(`no courier goes to ${order.city}; the order will be undone`);
    throw ApplicationFailure.create({ message: `no courier to ${order.city}`, nonRetryable: true, category: 'BENIGN' });
  }
  log.info(`packing the ${order.item}`, { step: 'packing' });
  await sleep('1 second');
  await book(order, 'shipped');
  log.info(`shipped to ${order.city}`, { step: 'shipped' });
}
