import { expect, test } from 'vitest';
import { serveApi } from '../../mesh-node/http/support';
import { useServer } from '../../support/mesh';
import { envOf } from '../../support/processes';
import { runbook } from '../../support/runbook';

const mesh = useServer();

test('a termination and a pause are traced to who asked for them', async () => {
  const m = await mesh({ identity: 'checkout' });
  const token = 'ada-0123456789abcdef';
  const ada = await serveApi(m.client, { tokens: [{ name: 'ada', role: 'operator', token }] });
  await m.client.workflow.start('order', { taskQueue: m.taskQueue, workflowId: 'order-1' });
  await ada.send('POST', '/workflows/order-1/terminate', { token, json: { reason: 'placed twice' } });
  await ada.send('POST', '/throttle?reason=bounces', { token, json: { taskQueue: 'mail', pause: true } });
  await m.client.quorum.throttle({ taskQueue: 'bulk', rate: 5 });
  const { step, untried } = runbook('Who did that?', { env: envOf(m) });

  const [run, throttles, others, permissions] = await Promise.all([
    step('Find what was done to a run'),
    step('Find who changed the mesh'),
    step('Find what else they did'),
    step('Let people look without changing anything'),
  ]);

  expect(run).toMatch(/verified: ada +http 127.0.0.1 +terminate +order-1 +done +placed twice/);
  expect(run).toMatch(/started .*identity='checkout'\n.*closed .*identity='ada' verified=true/);
  expect(throttles).toMatch(
    /claimed: checkout .* bulk .*\n.*verified: ada .* mail +done +bounces +taskQueue=mail pause=true/,
  );
  expect(JSON.parse(others)).toMatchObject([{ action: 'throttle' }, { action: 'terminate' }]);
  expect(permissions).toContain('_viewer');
  expect(untried()).toEqual([]);
});
