import * as wf from 'jetmesh/workflow';
import type { Bank } from './node';

const options = { startToCloseTimeout: '1m', retry: { initialInterval: 50, maximumInterval: '1s' } };
const bank = wf.proxyActivities<Bank>(options);
const localBank = wf.proxyLocalActivities<Bank>(options);
const once = { ...options, retry: { maximumAttempts: 1 } };

export interface Transfer {
  from: string;
  to: string;
  amount: number;
  /** How long the money is in transit. */
  holdMs: number;
  /** How long each activity takes. */
  workMs: number;
  /** The debit's first attempt fails after it has taken effect. */
  isFlaky: boolean;
  isLocal: boolean;
  hasReceipt: boolean;
}

export async function transfer({ from, to, amount, holdMs, workMs, isFlaky, isLocal, hasReceipt }: Transfer) {
  await (isLocal ? localBank : bank).post({ account: from, amount: -amount, workMs, isFlaky });
  if (holdMs > 0) await wf.sleep(holdMs);
  try {
    await bank.post({ account: to, amount, workMs });
  } catch (error) {
    if ((error as any).cause?.type !== 'AccountClosed') throw error;
    await bank.post({ account: from, amount, workMs });
    return 'refunded';
  }
  const mailer = isLocal ? wf.proxyLocalActivities<Bank>(once) : wf.proxyActivities<Bank>(once);
  // It may be lost with its worker, and must then not be sent again.
  if (hasReceipt) await mailer.sendReceipt(workMs).catch(() => {});
  return 'paid';
}

export function payroll(transfers: Transfer[]) {
  const { workflowId } = wf.workflowInfo();
  return Promise.all(
    transfers.map((one, index) => wf.executeChild(transfer, { workflowId: `${workflowId}-${index}`, args: [one] })),
  );
}

export interface Deposit {
  sender: string;
  n: number;
  amount: number;
}

const DEPOSITS_PER_RUN = 3;

/** Books deposits that come as signals and updates, continuing as new every few. Returns them in the order seen. */
export async function till(from: string, to: string, seen: Deposit[] = [], booked = 0, isShut = false) {
  wf.setHandler(wf.defineSignal<[Deposit]>('deposit'), (deposit) => void seen.push(deposit));
  wf.setHandler(wf.defineUpdate<number, [Deposit]>('depositAndCount'), (deposit) => seen.push(deposit) - 1);
  wf.setHandler(wf.defineSignal('shut'), () => void (isShut = true));
  for (let count = 0; count < DEPOSITS_PER_RUN; count++) {
    await wf.condition(() => booked < seen.length || isShut);
    if (booked === seen.length) return seen;
    const { amount } = seen[booked++];
    await Promise.all([localBank.post({ account: from, amount: -amount }), bank.post({ account: to, amount })]);
  }
  return wf.continueAsNew(from, to, seen, booked, isShut) as Promise<Deposit[]>;
}

/** Signals a till from another workflow, two at a time, continuing as new in between. */
export async function courier(tillId: string, deposits: Deposit[]): Promise<string> {
  const target = wf.getExternalWorkflowHandle(tillId);
  await Promise.all(deposits.slice(0, 2).map((deposit) => target.signal('deposit', deposit)));
  return deposits.length > 2 ? wf.continueAsNew(tillId, deposits.slice(2)) : 'delivered';
}

export interface Order {
  sender: string;
  n: number;
}

const ORDERS_PER_RUN = 3;

/** Reads `count` messages of a hook, which it hands on through continue-as-new. Returns them in the order seen. */
export async function tab(token: string, count: number, seen: Order[] = []): Promise<Order[]> {
  const hook = wf.createHook<Order>({ token });
  for (let read = 0; read < ORDERS_PER_RUN; read++) {
    if (seen.push(await hook) === count) return seen;
    await bank.sendReceipt(0);
  }
  return wf.continueAsNew(token, count, seen);
}

/** Sends to a hook from another workflow, two at a time, continuing as new in between. */
export async function waiter(token: string, orders: Order[]): Promise<string> {
  await Promise.all(orders.slice(0, 2).map((order) => wf.resumeHook(token, order, { keepFor: '1h' })));
  return orders.length > 2 ? wf.continueAsNew(token, orders.slice(2)) : 'delivered';
}

/** Returns the one message that came in time, if any did. */
export async function offer(token: string, openMs: number) {
  const taker = await wf.waitFor<Order>(token, openMs);
  return taker ? [taker] : [];
}

/** Draws a number from its entity in each run, as clients and their threads do meanwhile. Returns its own. */
export async function dispenser(runs: number, drawn: number[] = [], isShut = false): Promise<number[]> {
  wf.setHandler(wf.defineSignal('shut'), () => void (isShut = true));
  drawn.push(await drawTicket());
  await wf.condition(() => isShut, drawn.length < runs ? 400 : undefined);
  await wf.condition(wf.allHandlersFinished);
  return drawn.length < runs ? wf.continueAsNew(runs, drawn, isShut) : drawn;
}

export async function drawTicket() {
  await bank.sendReceipt(0);
  return wf.entity().increment('count');
}

export interface Page {
  lines: string[];
  /** Between two lines. */
  workMs: number;
  /** The first attempt fails half-way. */
  isFlaky: boolean;
  /** A retry goes on where the attempt before it stopped. */
  resumes: boolean;
}

/** Writes a page to its stream in each run: the heading and the foot itself, and the lines through an activity. */
export async function statement([page, ...rest]: Page[]): Promise<string> {
  const stream = wf.getStream<string>();
  void stream.write('heading');
  await bank.print(page);
  void stream.write('foot');
  return rest.length > 0 ? wf.continueAsNew(rest) : 'printed';
}
