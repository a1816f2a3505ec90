import { proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh } from '../../support/processes';
import { eventually } from '../../support/scene';
import { serveApi } from '../http/support';

const mesh = useServer();

/** Runs that each wait an hour to try two activities again, and end with how those ended. */
async function outage(...workflowIds: string[]) {
  const m = await mesh();
  const { charge, mail } = proxyActivities({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });
  const order = () =>
    Promise.all([charge(), mail()].map((it) => it.catch(({ cause }) => `${cause.type}: ${cause.message}`)));
  const down = () => Promise.reject(new Error('503'));
  await m.worker({ workflows: { order }, activities: { charge: down, mail: down } });
  const handles = await Promise.all(
    workflowIds.map((workflowId) => m.client.workflow.start(order, { ...m.ids(), workflowId })),
  );
  for (const handle of handles)
    await eventually(
      async () => (await handle.describe()).pendingActivities.filter((it) => it.lastFailure).length === 2,
    );
  return { ...m, handles };
}

test('the command line pauses runs, and steers their activities', async () => {
  const m = await outage('a', 'b');
  const run = async (...args: string[]) => {
    const { code, stdout, stderr } = await jetmesh(args, { env: envOf(m) });
    expect(code, stderr).toBe(0);
    return stdout;
  };
  expect(
    await Promise.all([
      run('pause', 'a', '--reason', 'bank down'),
      run('activity', 'pause', 'a', '--id', '2'),
      run('activity', 'update', 'a', '--type', 'charge', '--backoff', '2h,3h', '--maximum-attempts', '0'),
    ]),
  ).toEqual(
    ['Paused a\n', 'Paused 1 activity of a\n  2  mail\n', 'Updated 1 activity of a\n  1  charge'].map((text) =>
      expect.stringContaining(text),
    ),
  );
  const [described, listed] = await Promise.all([run('describe', 'a'), run('list')]);
  expect(described).toMatch(/Status +RUNNING \(paused by an operator\)[^]*Reason +bank down/);
  expect(described).toMatch(/charge .*updated by an operator[^]*mail .*paused by an operator/);
  expect(described).toMatch(/Recent failures\n.*\n +1 +1 +\S+ +.*503/);
  expect(listed).toMatch(/^PAUSED_BY_OPERATOR +a .*bank down$/m);

  const query = ['--query', `PendingActivityFailure = '503'`, '--yes'];
  expect(await run('activity', 'complete', ...query, '--type', 'charge', '--input', '{"receipt":7}')).toContain(
    '2 of 2',
  );
  await Promise.all([
    run('activity', 'fail', ...query, '--type', 'mail', '--message', 'no mail'),
    run('resume', '--query', 'PausedByOperator = true', '--yes'),
  ]);
  for (const handle of m.handles) expect(await handle.result()).toEqual([{ receipt: 7 }, 'FailedByOperator: no mail']);
});

test('the HTTP API does the same', async () => {
  const { client, handles } = await outage('a', 'b');
  const { post, get, ask } = await serveApi(client);
  expect(await post('/workflows/a/pause', { reason: 'bank down' })).toEqual({ changed: true });
  const update = { activityId: '1', heartbeatTimeout: '1m', retry: { maximumAttempts: 0 } };
  expect(await post('/workflows/a/activities/update', update)).toMatchObject({
    count: 1,
    activities: [{ paused: true }],
  });
  expect(await get('/workflows/a')).toMatchObject({
    pausedByOperator: { reason: 'bank down' },
    pendingActivities: [
      { updatedOptions: { heartbeatTimeout: 60_000 }, recentFailures: [{ failure: { message: '503' } }] },
      {},
    ],
  });
  expect(await ask('POST', '/workflows/a/activities/update', { json: {} })).toMatchObject({ status: 400 });
  expect(await ask('POST', '/workflows/none/activities/retry', { json: {} })).toMatchObject({ status: 404 });

  const batch = { query: 'PendingActivityAttempt > 1', expectedCount: 2 };
  await post('/batches/activities/complete', { ...batch, activityType: 'charge', result: 7 });
  await post('/batches/activities/fail', { ...batch, error: { message: 'no mail', type: 'Gone' } });
  expect(await post('/batches/resume', { query: 'PausedByOperator = true', maxRuns: 1 })).toMatchObject({
    succeeded: 1,
  });
  for (const handle of handles) expect(await handle.result()).toEqual([7, 'Gone: no mail']);
});
