// What the clients do. To add a workload, write its workflow in workflows.ts and add an entry to WORKLOADS.
import { setTimeout as sleep } from 'node:timers/promises';
import { account, type Customer, insist, isOfUnknownFate, resultOf, start } from './customer';
import type { Dice } from './dice';
import { drawTickets, fillTab, raceForOffer, readStatement, settle } from './feature-workloads';
import type { Deposit, Transfer } from './workflows';

function planTransfer(dice: Dice): Transfer {
  return {
    from: account(dice),
    to: dice.chance(0.1) ? 'closed' : account(dice),
    amount: dice.between(1, 10_000),
    holdMs: dice.chance(0.3) ? dice.between(1, 4_000) : 0,
    workMs: dice.chance(0.05) ? dice.between(1_000, 2_500) : dice.between(0, 100),
    isFlaky: dice.chance(0.1),
    isLocal: dice.chance(0.3),
    hasReceipt: dice.chance(0.3),
  };
}

async function pay(customer: Customer, workflowType: string, input: Transfer | Transfer[]) {
  await resultOf(customer, await start(customer, workflowType, [input]));
  for (const { from, to, amount } of [input].flat()) {
    if (to !== 'closed') customer.note({ kind: 'owed', from, to, amount });
  }
}

async function fillTill(customer: Customer) {
  const { dice, note, workflowId } = customer;
  const [from, to] = [account(dice), account(dice)];
  const plan = (sender: string, length: number) =>
    Array.from({ length }, (_, n): Deposit => ({ sender, n, amount: dice.between(1, 100) }));
  const [own, sentOn] = [plan('client', 7), plan('courier', 4)];
  const handle = await start(customer, 'till', [from, to]);

  const send = async (deposit: Deposit, isUpdate: boolean) => {
    try {
      const answer = await (isUpdate
        ? handle.executeUpdate('depositAndCount', { args: [deposit] })
        : handle.signal('deposit', deposit));
      note({ kind: 'message', ...deposit, isUpdate, acknowledged: true, answer });
    } catch (error) {
      if (!isOfUnknownFate(error)) throw error;
      note({ kind: 'message', ...deposit, acknowledged: false });
    }
  };
  const sendOwn = async () => {
    // Some are sent back to back, without waiting for the one before.
    for (const burst of [own.slice(0, 3), own.slice(3, 4), own.slice(4)]) {
      await Promise.all(burst.map((deposit) => send(deposit, dice.chance(0.3))));
      await sleep(dice.between(0, 1_500));
    }
  };
  const sendByCourier = async () => {
    const courier = { ...customer, workflowId: `${workflowId}-courier` };
    await resultOf(courier, await start(courier, 'courier', [workflowId, sentOn]));
    for (const deposit of sentOn) note({ kind: 'message', ...deposit, acknowledged: true });
  };
  await Promise.all([sendOwn(), sendByCourier()]);
  await insist(() => handle.signal('shut'), 'WorkflowNotFoundError');

  const seen: Deposit[] = await resultOf(customer, handle);
  for (const { sender, n, amount } of [...own, ...sentOn]) {
    if (seen.some((one) => one.sender === sender && one.n === n)) note({ kind: 'owed', from, to, amount });
  }
}

export const WORKLOADS: Record<string, { weight: number; run(customer: Customer): Promise<void> }> = {
  transfer: { weight: 40, run: (customer) => pay(customer, 'transfer', planTransfer(customer.dice)) },
  payroll: {
    weight: 2,
    run: (customer) =>
      pay(
        customer,
        'payroll',
        Array.from({ length: 3 }, () => planTransfer(customer.dice)),
      ),
  },
  till: { weight: 2, run: fillTill },
  tab: { weight: 1, run: fillTab },
  offer: { weight: 2, run: raceForOffer },
  dispenser: { weight: 1, run: drawTickets },
  statement: { weight: 1, run: readStatement },
  settlement: { weight: 1, run: settle },
};
