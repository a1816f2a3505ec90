import { proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf } from '../../support/processes';
import { runbook } from '../../support/runbook';
import { eventually } from '../../support/scene';

const mesh = useServer();
const WAITING = 200;

test('200 activities in a one-hour backoff are found, held, and finished by one command', async () => {
  const m = await mesh();
  const { step, untried } = runbook('An outage downstream', { env: envOf(m) });
  const activities = proxyActivities({
    startToCloseTimeout: '1m',
    retry: { initialInterval: '1h', maximumAttempts: 2 },
  });
  const order = () => activities.charge().catch(({ cause }) => cause.message);
  const bank = { isUp: false, calls: 0 };
  async function charge() {
    bank.calls++;
    if (!bank.isUp) throw new Error('connect ECONNREFUSED');
    return 'paid';
  }
  await m.worker({ workflows: { order }, activities: { charge } });
  const handles = await Promise.all(
    Array.from({ length: WAITING + 2 }, (_, index) =>
      m.client.workflow.start(order, { ...m.ids(), workflowId: `order-${index + 1}` }),
    ),
  );
  await eventually(async () => (await m.client.workflow.count('PendingActivityAttempt = 2')).count === handles.length);

  expect(await step('Find the runs that wait for it')).toMatch(/^202\n[^]*Recent failures[^]*ECONNREFUSED/);
  await step('Stop their attempts from running out');
  expect((await handles.at(-1)!.describe()).pendingActivities).toMatchObject([
    { paused: true, updatedOptions: { retry: { maximumAttempts: Infinity } } },
  ]);
  await step('Settle single runs by hand');
  expect([await handles[0].result(), await handles[1].result()]).toEqual([
    'paid by phone',
    'The customer has withdrawn',
  ]);
  bank.isUp = true;
  await step('Lift the pauses when the service is back');
  expect(bank.calls).toBe(handles.length);

  expect(await step('End the backoffs')).toContain('200 of 200');
  expect(await Promise.all(handles.slice(2).map((handle) => handle.result()))).toEqual(Array(WAITING).fill('paid'));
  expect(bank.calls).toBe(handles.length + WAITING);
  expect(untried()).toEqual([]);
}, 240_000);
