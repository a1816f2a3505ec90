// The clients of hooks, entities, output streams and graphs.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from 'jetmesh/client';
import { account, type Customer, insist, insistOn, isOfUnknownFate, resultOf, start } from './customer';
import { APP_ID, SPINS } from './manifest';
import type { Order, Page } from './workflows';

const ordersOf = (sender: string, length: number) => Array.from({ length }, (_, n): Order => ({ sender, n }));

/** The token is the workflow's id. The message's own id makes it safe to send again. */
async function resume({ workflowId, note }: Customer, { hooks }: Client, order: Order, keepFor?: string) {
  let tries = 0;
  const options = { keepFor, id: `${order.sender} ${order.n}` };
  const isRefused = await insist(() => (tries++, hooks.resume(workflowId, order, options))).then(
    () => false,
    (error) => error.name === 'HookNotFoundError' || Promise.reject(error),
  );
  note({ kind: 'resumed', ...order, isRefused, wasRepeated: tries > 1 });
}

/** Messages come before the run, between its runs, and from another workflow. */
export async function fillTab(customer: Customer) {
  const { client, dice, note, workflowId } = customer;
  const [own, sentOn] = [ordersOf('client', 6), ordersOf('waiter', 3)];
  const send = (burst: Order[]) => Promise.all(burst.map((order) => resume(customer, client, order, '1h')));
  await send(own.slice(0, 2));
  const handle = await start(customer, 'tab', [workflowId, own.length + sentOn.length]);
  const sendOwn = async () => {
    for (const burst of [own.slice(2, 3), own.slice(3)]) await sleep(dice.between(0, 1_000)).then(() => send(burst));
  };
  const sendByWaiter = async () => {
    const waiter = { ...customer, workflowId: `${workflowId}-waiter` };
    await resultOf(waiter, await start(waiter, 'waiter', [workflowId, sentOn]));
    for (const order of sentOn) note({ kind: 'resumed', ...order });
  };
  await Promise.all([sendOwn(), sendByWaiter()]);
  await resultOf(customer, handle);
}

/** Two clients race each other and a timeout. */
export async function raceForOffer(customer: Customer) {
  const { client, otherClient, dice, workflowId } = customer;
  const openMs = dice.between(200, 1_500);
  const handle = await start(customer, 'offer', [workflowId, openMs]);
  await sleep(dice.chance(0.5) ? openMs + dice.between(-60, 20) : dice.between(0, openMs));
  await Promise.all([client, otherClient].map((rival, n) => resume(customer, rival, { sender: `rival ${n}`, n })));
  await resultOf(customer, handle);
}

export async function drawTickets(customer: Customer) {
  const { client, otherClient, dice, note, workflowId } = customer;
  const handle = await start(customer, 'dispenser', [3]);
  const draw = async (request: Promise<number>) => {
    const number = await request.catch((error) => (isOfUnknownFate(error) ? undefined : Promise.reject(error)));
    note({ kind: 'ticket', number });
  };
  for (let round = 0; round < 3; round++) {
    await Promise.all([
      ...[client, otherClient].map(({ entities }) => draw(entities.increment(workflowId, 'count'))),
      draw(handle.executeThread('drawTicket')),
    ]);
    await sleep(dice.between(0, 600));
  }
  await insist(() => handle.signal('shut'), 'WorkflowNotFoundError');
  await resultOf(customer, handle);
  note({ kind: 'counted', count: await insistOn(() => client.entities.get(workflowId, 'count')) });
}

/** One client reads as it is written, and the other afterwards. Neither asks twice: a reader must outlast every fault. */
export async function readStatement(customer: Customer) {
  const { client, otherClient, dice, note, workflowId } = customer;
  const pages = [1, 2].map((page): Page => ({
    lines: Array.from({ length: dice.between(3, 6) }, (_, line) => `${page}.${line}`),
    workMs: dice.pick([0, 50, 400]),
    isFlaky: dice.chance(0.3),
    resumes: dice.chance(0.5),
  }));
  const handle = await start(customer, 'statement', [pages]);
  const { events }: any = await insistOn(() => handle.fetchHistory());
  const firstExecutionRunId = events[0].lineage.chainId;
  const expected = pages.flatMap(({ lines }) => ['heading', ...lines, 'foot']);
  for (const reader of [client, otherClient]) {
    const entries = [];
    const own = reader.workflow.getHandle(workflowId, undefined, { firstExecutionRunId });
    for await (const entry of own.readStream()) entries.push(entry);
    note({ kind: 'read', entries, expected });
  }
  await resultOf(customer, handle);
}

export async function settle(given: Customer) {
  const { app, client, dice, workflowId: id } = given;
  const workflowId = `${APP_ID}:${id}`;
  const note = (entry: object) => given.note({ ...entry, workflowId });
  const [from, to] = [account(dice), account(dice)];
  const [turns, instalment, asked] = [dice.between(1, 4), dice.between(1, 1_000), dice.between(1, 100)];
  const [sum, fee] = [turns * instalment, asked > 50 ? asked : 0];
  const approve = () => insist(() => app.signal('approve', { id, fee: asked }));
  const isEarly = dice.chance(0.3);

  if (isEarly) await approve();
  note({ kind: 'asked' });
  const spins = dice.chance(0.3) ? SPINS : 0;
  const payload = { id, from, to, instalment, sum, last: turns - 1, spins, patience: 86_400 };
  await insist(() => app.pub('settle', payload), 'JobError');
  note({ kind: 'started' });
  if (!isEarly) await sleep(dice.between(0, 1_500)).then(approve);
  await resultOf(given, client.workflow.getHandle(workflowId));
  const calls = { debit: turns, credit: 1, ...(fee > 0 && { charge: 1, collect: 1 }) };
  note({ kind: 'job', data: { paid: turns, credited: sum, fee, spun: spins }, calls });
  note({ kind: 'owed', from, to, amount: sum + fee });
}
