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
