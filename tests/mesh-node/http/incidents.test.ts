import { getStream as getActivityStream } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';
import { envOf, jetmesh } from '../../support/processes';
import { serveApi } from './support';

const mesh = useServer();
const SOON = { timeout: 30_000 };
const { step, report } = wf.proxyActivities({ startToCloseTimeout: '1m' });
const patient = { startToCloseTimeout: '1m', retry: { initialInterval: '1h' } } as const;

const workflows = {
  async order() {
    let isDone = false;
    wf.setHandler(wf.defineSignal('note'), () => {});
    wf.setHandler(wf.defineUpdate('finish'), () => void (isDone = true));
    await step('charge');
    await wf.executeChild('ship');
    await wf.condition(() => isDone);
  },
  ship: () => step('ship'),
  async loop(): Promise<void> {
    await new Promise((resolve) => wf.setHandler(wf.defineSignal('again'), resolve));
    await wf.continueAsNew();
  },
  stuck: () => Promise.all([wf.proxyActivities(patient).call(), wf.proxyLocalActivities(patient).call()]),
  async writer() {
    await wf.getStream('from the code').write(1);
    await report();
  },
};

async function setUp() {
  const m = await mesh();
  const calls: string[] = [];
  const activities = {
    step: async (name: string) => void calls.push(name),
    async call() {
      const refusals = new AggregateError([new RangeError('Port 1 is closed')]);
      throw new TypeError('fetch failed', { cause: refusals });
    },
    async report() {
      for (const name of ['plain', 'a.b c']) await getActivityStream(name).write(1);
    },
  };
  await m.worker({ workflows, activities });
  const start = (type: string) => m.client.workflow.start(type, { taskQueue: m.taskQueue, workflowId: 'it' });
  return { ...m, ...(await serveApi(m.client)), calls, start };
}

test('a reset does what its preview said, once, or nothing', async () => {
  const m = await setUp();
  const handle = await m.start('order');
  const first = `?runId=${handle.firstExecutionRunId}`;
  const options = { eventId: 'first', reapplySignals: false };
  const preview = () => m.post(`/workflows/it/reset/preview${first}`, options);
  const reset = ({ previewId }: any) =>
    m.ask('POST', `/workflows/it/reset${first}`, { json: { ...options, previewId } });
  const repeated = (count: number) => [
    { kind: 'activity', name: 'step', count, succeeded: count },
    { kind: 'child', name: 'ship', count, succeeded: count },
  ];
  await expect.poll(preview, SOON).toMatchObject({ repeated: repeated(1), signals: [], terminates: true });

  const stale = await preview();
  await handle.signal('note');
  expect(await reset(stale)).toMatchObject({ status: 409, body: { error: { code: 'conflict' } } });
  await handle.executeUpdate('finish');
  await handle.result();
  const seen = await preview();
  expect(seen).toMatchObject({ signals: [{ name: 'note', count: 1 }], updates: [{ name: 'finish', count: 1 }] });
  const { stdout } = await jetmesh(['reset', 'it', '--event-id', 'first', '--dry-run'], { env: envOf(m) });
  expect(stdout).toMatch(/Done again +activity step +1, of which 1.*again +signal note.*Dropped +update finish/s);
  expect((await m.post('/workflows/it/reset/preview', { eventId: 'last' })).repeated).toEqual([]);

  const answers = [...(await Promise.all([reset(seen), reset(seen)])), await reset(seen)];
  const { runId } = await handle.describe();
  expect(answers).toEqual(Array(3).fill({ status: 200, body: { workflowId: 'it', runId } }));
  await expect.poll(preview, SOON).toMatchObject({ repeated: repeated(2), laterRuns: 1, latestRunId: runId });
  expect(m.calls).toEqual(['charge', 'ship', 'charge', 'ship']);
});

test('firstExecutionRunId follows continue-as-new, and leaves alone a workflow that has reused the id', async () => {
  const m = await setUp();
  const { firstExecutionRunId } = await m.start('loop');
  const act = async (action: string) =>
    (await m.ask('POST', `/workflows/it/${action}?firstExecutionRunId=${firstExecutionRunId}`, { json: {} })).status;
  await act('signals/again');
  await expect.poll(async () => (await m.get('/workflows/it')).runId, SOON).not.toBe(firstExecutionRunId);
  const actions = ['pause', 'resume', 'signals/other', 'terminate'];
  for (const action of actions) expect(await act(action), action).toBe(200);

  await m.start('loop');
  for (const action of actions) expect(await act(action), action).toBe(404);
  await act('cancel');
  const { events } = await m.get('/workflows/it/history');
  expect(events.filter(({ type }: any) => type !== 'activated')).toMatchObject([{ type: 'started' }]);
});

test('a failed attempt keeps its root cause, also once the run has been ended', async () => {
  const m = await setUp();
  const handle = await m.start('stuck');
  const root = { type: 'RangeError', message: 'Port 1 is closed' };
  const failing = { activityType: 'call', recentFailures: [{ failure: { message: 'fetch failed', cause: root } }] };
  await expect.poll(() => m.get('/workflows/it'), SOON).toMatchObject({ pendingActivities: [failing, failing] });

  await handle.terminate();
  await rejection(handle.result());
  expect(await m.get('/workflows/it')).toMatchObject({
    pendingActivities: [],
    abandonedActivities: [failing, failing],
  });
  const { stdout } = await jetmesh(['describe', 'it'], { env: envOf(m) });
  expect(stdout).toMatch(/Was retrying +call: .*fetch failed.*Port 1 is closed/s);
});

test("a run's streams are listed by name, whoever wrote them", async () => {
  const m = await setUp();
  await (await m.start('ship')).result();
  expect(await m.get('/workflows/it/streams')).toEqual({ names: [] });
  await (await m.start('writer')).result();
  expect(await m.get('/workflows/it/streams')).toEqual({ names: ['a.b c', 'from the code', 'plain'] });
});
