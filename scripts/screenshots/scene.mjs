// A small shop with a little of everything in it: runs that finish, fail, wait and hit a bug.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { activityInfo, ApplicationFailure, getStream } from 'jetmesh/activity';
import { flow } from 'jetmesh/flow';

export const workflowsPath = join(import.meta.dirname, 'workflows.ts');

const taking =
  (ms, answer = () => 'ok') =>
  async (input) => {
    await sleep(ms * (0.7 + 0.6 * Math.random()));
    return answer(input);
  };

export const activities = {
  validateCart: taking(150),
  reserveStock: taking(420, () => ({ warehouse: 'AMS-2' })),
  scoreFraud: taking(640, () => ({ risk: 0.04 })),
  quoteTax: taking(260, ({ total }) => ({ tax: Math.round(total * 21) / 100 })),
  chargeCard: taking(220, function chargeCard({ id, total }) {
    if (total > 500 && activityInfo().attempt < 3) throw new Error('The payment gateway answered 503');
    return { paymentId: `pay_${id.slice(-5)}`, amount: total };
  }),
  printLabel: taking(200, async function printLabel({ items }) {
    for (let page = 1; page <= items; page++) await getStream('progress').write(`Printed label ${page} of ${items}`);
  }),
  bookCourier: taking(450, function bookCourier({ address }) {
    if (address.country === 'AQ') throw ApplicationFailure.nonRetryable('No courier delivers to AQ', 'NoCourierError');
    if (address.country === 'NO') throw new Error('The customs service timed out');
    return { carrier: 'Parcelway', tracking: '3SPW88210457' };
  }),
  refundCard: taking(380),
  releaseStock: taking(190),
  sendReceipt: taking(240, function sendReceipt({ address }) {
    if (address.country === 'IS') throw new Error('The mail server refused the connection');
    return 'queued';
  }),
  sendEmail: taking(300),
};

const step = taking(200, () => ({}));
export const onboardMerchant = flow('onboardMerchant')
  .step('createAccount', step)
  .when(
    'needsReview',
    () => false,
    (review) => review.step('manualReview', step),
  )
  .parallel('verify', {
    bank: (branch) =>
      branch.step('sendTestPayment', step).step('confirmPayment', () => Promise.reject(new Error('Not booked yet')), {
        retry: { initialInterval: '1h' },
      }),
    identity: (branch) => branch.step('checkRegistry', step),
  })
  .step('activate', step);

export async function addTriggers(client, address) {
  const nats = await connect({ servers: address });
  await (await jetstreamManager(nats)).streams.add({ name: 'SHOP', subjects: ['shop.>'] });
  const on = (name, taskQueue, effect) =>
    client.triggers.create({ name, stream: 'SHOP', subject: `shop.${name}.*`, taskQueue, ...effect });
  await on('placed', 'orders', { workflowType: 'fulfilOrder', workflowId: 'order-{subject.3}' });
  await on('approved', 'orders', { signal: 'approve', workflowId: 'order-{subject.3}' });
  await on('refunded', 'refunds', { workflowType: 'handleReturn', workflowId: 'return-{subject.3}' });
  await client.withReason('The risk desk is closed', () => client.triggers.pause('approved'));
  for (const id of [3_401, 3_402]) await jetstream(nats).publish(`shop.refunded.${id}`, '{}');
  await nats.close();
}

export async function populate(client) {
  const start = (type, workflowId, ...args) => client.workflow.start(type, { taskQueue: 'orders', workflowId, args });
  const order = (number, total, country = 'NL') => {
    const id = `order-${number}`;
    return start('fulfilOrder', id, { id, total, items: 1 + (number % 4), address: { country } });
  };

  const action = (workflowType, ...args) => ({ type: 'startWorkflow', workflowType, taskQueue: 'orders', args });
  const schedules = [
    {
      scheduleId: 'ledger',
      spec: { intervals: [{ every: '15m' }] },
      action: action('reconcileLedger'),
      state: { triggerImmediately: true },
    },
    {
      scheduleId: 'weekly-digest',
      spec: { cronExpressions: ['0 9 * * MON'], timezone: 'Europe/Paris' },
      action: action('sendNewsletter', 5),
    },
    {
      scheduleId: 'month-end',
      spec: { cronExpressions: ['30 2 1 * *'] },
      action: action('reconcileLedger'),
      state: { paused: true },
    },
  ];
  for (const schedule of schedules) await client.schedule.create(schedule);
  for (const version of ['2.4.0', '2.5.0']) await client.quorum.deploy({ version, workflowsPath, taskQueue: 'orders' });
  await client.quorum.activate('2.4.0');
  await client.quorum.throttle({ taskQueue: 'mail', rate: 25 });
  await client.quorum.throttle({ perKey: true, concurrency: 20, expiresIn: '2h' });

  const ending = [];
  for (let number = 48_190; number < 48_210; number++)
    ending.push(await order(number, 20 + (number % 17) * 9, number % 9 ? 'NL' : 'NO'));
  await Promise.allSettled(ending.splice(0).map((handle) => handle.result()));
  await start('renewSubscription', 'subscription-7731', { plan: { price: 12 } });
  await start('renewSubscription', 'subscription-7732', {});
  await order(48_211, 1_240);
  await order(48_212, 64, 'IS');
  await (await order(48_213, 980)).terminate('A duplicate of order-48211');
  await (await order(48_214, 720)).cancel();
  const reviewed = [await order(48_215, 860), await order(48_216, 615, 'AQ')];
  for (const [index, amount] of [870, 45, 1_320].entries())
    await start('handleReturn', `return-${3_310 + index}`, { amount });
  await client.workflow.start('onboardMerchant', {
    taskQueue: 'merchants',
    workflowId: 'onboard-acme',
    args: [{ name: 'Acme' }],
  });
  await sleep(1_700);
  for (const handle of reviewed) await handle.signal('approve', { by: 'risk-desk' });
  await Promise.allSettled(reviewed.map((handle) => handle.result()));
}
