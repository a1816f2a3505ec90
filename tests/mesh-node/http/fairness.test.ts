import { activityInfo } from 'jetmesh/activity';
import { Runtime } from 'jetmesh/worker';
import { proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { fanOut, keyOfActivity, untilWaiting } from '../../node/dispatch/support';
import { fan } from '../../quorum/fixtures/load';
import { until } from '../../quorum/helpers';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh } from '../../support/processes';
import { parseScrape, total } from '../../support/scrape';
import { serveApi } from './support';

const runtime = Runtime.install({ telemetryOptions: { metrics: { prometheus: {} } } });
const mesh = useServer();

test('keys are set, limited and seen by HTTP and the command line, and ten of them in the metrics', async () => {
  const m = await mesh();
  const http = await serveApi(m.client);
  const cli = async (...args: string[]) => (await jetmesh(args, { env: envOf(m) })).stdout;
  await m.worker({ workflows: { fan }, activities: { work: keyOfActivity } });
  await http.post('/throttle', { taskQueue: 'work', perKey: true, pause: true });
  await Promise.all([
    cli('throttle', '--key', 'a,b', '--concurrency', '1'),
    cli('start', 'fan', '-w', 'cli', '--fairness-key', 'cli', '--input', '"work"', '--input', '2'),
  ]);
  const start = { workflowType: 'fan', taskQueue: 'work', workflowId: 'http', args: ['work', 3] };
  await http.post('/workflows', { ...start, priority: { fairnessKey: 'a,b' } });
  for (let n = 0; n < 10; n++) await fanOut(m, `small-${n}`, 1);
  await untilWaiting(m, 15);

  const keys = [
    { key: 'a,b', waiting: 3 },
    { key: 'cli', waiting: 2 },
  ];
  await until(async () => expect(await http.get('/task-queues/work/backlog?limit=2')).toEqual({ waiting: 15, keys }));
  expect(await http.get('/task-queues')).toMatchObject({ taskQueues: [{ activities: { waiting: 15 } }] });
  const [backlog, throttles] = await Promise.all([cli('backlog', 'work'), cli('throttle')]);
  expect(backlog).toMatch(/15 activities wait[^]*a,b +3\ncli +2/);
  expect(throttles).toMatch(/paused for each key[^]*1 at once for key a,b/);
  await until(async () => {
    const samples = parseScrape(await runtime.scrape());
    expect(total(samples, 'jetmesh_activity_backlog')).toBe(15);
    expect(total(samples, 'jetmesh_activity_key_backlog', { fairness_key: 'a_b' })).toBe(3);
    expect(samples.filter(({ name }) => name === 'jetmesh_activity_key_backlog')).toHaveLength(10);
  });

  await http.delete('/throttle?taskQueue=work&perKey=true');
  expect(await m.client.workflow.getHandle('http').result()).toEqual(Array(3).fill('a,b'));
  expect(await http.get('/throttle')).toEqual({ throttles: [{ key: 'a,b', concurrency: 1 }] });
});

test("a schedule's runs have the key that HTTP or the command line gave it", async () => {
  const m = await mesh();
  const http = await serveApi(m.client);
  const priority = { fairnessKey: 'acme', fairnessWeight: 2 };
  const action = { workflowType: 'show', taskQueue: 'work', priority };
  const flags = ['--every', '1000d', '--fairness-key', 'acme', '--fairness-weight', '2'];
  const seen: unknown[] = [];
  const see = () => seen.push(activityInfo().priority);
  await Promise.all([
    http.post('/schedules', { scheduleId: 'http', spec: {}, action }),
    jetmesh(['schedule', 'create', 'cli', 'show', ...flags], { env: envOf(m) }),
    m.worker({
      workflows: { show: () => proxyActivities<any>({ startToCloseTimeout: '1m' }).see() },
      activities: { see },
    }),
  ]);
  for (const id of ['http', 'cli']) {
    expect((await http.get(`/schedules/${id}`)).action.priority).toEqual(priority);
    await http.post(`/schedules/${id}/trigger`, {});
  }
  await until(() => expect(seen).toEqual([priority, priority]));
});
