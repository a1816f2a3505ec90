// Settings often come from environment variables, where false is text.
import { natsPermissions } from 'jetmesh';
import * as wf from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { UNHURRIED, useServer } from '../../support/mesh';

const mesh = useServer();
const OFF = 'false' as never;
const workflows = {
  async parent() {
    const workflowId = `${wf.workflowInfo().workflowId}-child`;
    await wf.startChild('counts', { workflowId, parentClosePolicy: 'ABANDON' });
    await wf.condition(() => false);
  },
  async counts() {
    let count = 0;
    wf.setHandler(wf.defineSignal('add'), () => void count++);
    wf.setHandler(wf.defineQuery('count'), () => count);
    await wf.condition(() => false);
  },
};

test.each([
  ['false', false],
  ['No', false],
  ['OFF', false],
  ['0', false],
  ['true', true],
  [1, true],
])('the switch %j means %s', (given, meant) => {
  const withStreams = (streams: unknown) =>
    natsPermissions({ role: 'activities', taskQueue: 'a', workflowQueues: ['b'], streams: streams as never });
  expect(withStreams(given)).toEqual(withStreams(meant));
  expect(withStreams(given)).not.toEqual(withStreams(!meant));
});

test("descendants: 'false' spares a child", UNHURRIED, async () => {
  const { client, taskQueue, worker } = await mesh();
  await worker({ workflows });
  for (const workflowId of ['terminated', 'deleted']) {
    const handle = await client.workflow.start('parent', { taskQueue, workflowId });
    const child = client.workflow.getHandle(`${workflowId}-child`);
    await vi.waitFor(() => child.describe(), UNHURRIED);
    await (workflowId === 'deleted' ? handle.delete({ descendants: OFF }) : handle.terminate('', { descendants: OFF }));
    if (workflowId === 'terminated')
      expect(JSON.stringify((await handle.fetchHistory()).events.at(-1))).not.toContain('descendants');
    expect(await child.query('count')).toBe(0);
  }
  const { entries } = await client.audit.listPage({ action: 'delete' });
  expect(entries.map(({ details }) => details?.descendants)).toEqual([undefined]);
});

test("reapplySignals: 'false' drops the signals", async () => {
  const { client, ids, worker } = await mesh();
  await worker({ workflows });
  const handle = await client.workflow.start('counts', ids());
  await handle.query('count');
  await handle.signal('add');
  expect(await handle.query('count')).toBe(1);

  await handle.reset({ eventId: 'first', reapplySignals: OFF });
  expect(await client.workflow.getHandle(handle.workflowId).query('count')).toBe(0);
});

test("a schedule with paused: 'false' is not paused, and includeBuiltIn: 'false' leaves its run out", async () => {
  const { client, taskQueue } = await mesh();
  const schedule = await client.schedule.create({
    scheduleId: 'never',
    spec: {},
    action: { type: 'startWorkflow', workflowType: 'counts', taskQueue },
    state: { paused: OFF },
    policies: { pauseOnFailure: OFF },
  });

  expect(await schedule.describe()).toMatchObject({ state: { paused: false }, policies: { pauseOnFailure: false } });
  expect(await client.workflow.count('', { includeBuiltIn: true })).toMatchObject({ count: 1 });
  expect(await client.workflow.count('', { includeBuiltIn: OFF })).toMatchObject({ count: 0 });
});

test("a repair with dryRun: 'false' is a real one, and so is audited", async () => {
  const { client } = await mesh();
  await client.repair({ dryRun: OFF, retryPaused: OFF });
  const { entries } = await client.audit.listPage({ action: 'repair' });
  expect(entries).toMatchObject([{ details: { retryPaused: false } }]);
});
