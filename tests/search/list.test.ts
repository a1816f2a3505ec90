import { defineSearchAttributeKey, InvalidQueryError } from 'jetmesh/client';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import { ApplicationFailure, condition, continueAsNew, executeChild, sleep } from 'jetmesh/workflow';
import { upsertSearchAttributes } from 'jetmesh/workflow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { all } from '../support/lists';
import { latch, rejection, useServer } from '../support/mesh';
import { idsOf } from './support';

const mesh = useServer();

const workflows = {
  echo: async (value?: unknown) => value,
  wait: () => condition(() => false),
  async fail() {
    throw ApplicationFailure.nonRetryable('no');
  },
  async buggy() {
    throw new Error('a bug');
  },
  loop: async (left: number) => (left > 0 ? continueAsNew(left - 1) : 'done'),
  family: async (name: string, depth: number): Promise<unknown> =>
    depth > 0 && executeChild('family', { workflowId: `${name}/child`, args: [`${name}/child`, depth - 1] }),
  async promote() {
    upsertSearchAttributes({ Stage: ['shipped'], Old: [] });
  },
  nap: () => sleep('1 hour'),
};

describe('list and count', () => {
  test('need no worker, and give what describe gives', async () => {
    const { client, taskQueue } = await mesh();
    expect(await client.workflow.count()).toEqual({ count: 0, groups: [] });
    const handle = await client.workflow.start('echo', {
      taskQueue,
      workflowId: `a.b *>\0'é😀`,
      memo: { note: new Date(5) },
      searchAttributes: { Region: ['eu'] },
      typedSearchAttributes: [{ key: defineSearchAttributeKey('Due', 'DATETIME'), value: new Date(7) }],
    });
    const rows = await all(client.workflow.list({ query: `WorkflowId = 'a.b *>\\0''é😀'` }));
    expect(rows).toHaveLength(1);
    expect(await handle.describe()).toMatchObject(rows[0]);
    expect(rows[0]).toMatchObject({ memo: { note: new Date(5) }, searchAttributes: { Due: [new Date(7)] } });
  });

  test('include every start and result that was acknowledged before', async () => {
    const { client, worker, ids } = await mesh();
    await worker({ workflows });
    const check = async () => {
      for (let round = 0; round < 8; round++) {
        const handle = await client.workflow.start('echo', ids());
        const query = `WorkflowId = '${handle.workflowId}'`;
        expect(await idsOf(client, query)).toEqual([handle.workflowId]);
        await handle.result();
        expect((await client.workflow.count(`${query} AND ExecutionStatus = 'Completed'`)).count).toBe(1);
      }
    };
    await Promise.all([check(), check(), check()]);
  });

  test('put open runs first, and group by status', async () => {
    const { client, worker, taskQueue } = await mesh();
    await worker({ workflows });
    await client.workflow.start('wait', { taskQueue, workflowId: 'open' });
    await client.workflow.execute('echo', { taskQueue, workflowId: 'first' });
    await rejection(client.workflow.execute('fail', { taskQueue, workflowId: 'failed' }));
    await client.workflow.execute('echo', { taskQueue, workflowId: 'last' });
    const [open, ...closed] = await all(client.workflow.list({ pageSize: 1 }));
    expect(open.workflowId).toBe('open');
    const times = closed.map(({ closeTime }) => Number(closeTime));
    expect(times).toEqual(times.toSorted((one, other) => other - one));
    expect(await client.workflow.count('GROUP BY ExecutionStatus')).toEqual({
      count: 4,
      groups: [
        { count: 2, groupValues: [['Completed']] },
        { count: 1, groupValues: [['Failed']] },
        { count: 1, groupValues: [['Running']] },
      ],
    });
  });

  test('give one row for each run of an id, wherever its record lies', async () => {
    const { client, worker, taskQueue } = await mesh();
    const options = { taskQueue, workflowId: 'id', workflowIdConflictPolicy: 'TERMINATE_EXISTING' } as const;
    for (let runs = 1; runs <= 3; runs++) {
      await client.workflow.start('wait', options);
      expect((await client.workflow.count()).count).toBe(runs);
    }
    await worker({ workflows });
    await client.workflow.execute('loop', { ...options, args: [4] });
    const { groups } = await client.workflow.count('GROUP BY ExecutionStatus');
    expect(groups.map(({ count, groupValues }) => `${count} ${groupValues}`)).toEqual([
      '4 ContinuedAsNew',
      '3 Terminated',
      '1 Completed',
    ]);
  });

  test('follow upserted attributes', async () => {
    const { client, worker, ids } = await mesh();
    const handle = await client.workflow.start('promote', { ...ids(), searchAttributes: { Stage: ['new'], Old: [1] } });
    expect(await idsOf(client, `Stage = 'new' AND Old = 1`)).toEqual([handle.workflowId]);
    await worker({ workflows });
    await handle.result();
    expect(await idsOf(client, `Stage = 'new' OR Old IS NOT NULL`)).toEqual([]);
    expect(await idsOf(client, `Stage = 'shipped'`)).toEqual([handle.workflowId]);
  });

  test('find paused runs, with their cause', async () => {
    const { client, worker, taskQueue } = await mesh();
    await worker({ workflows });
    await client.workflow.start('wait', { taskQueue, workflowId: 'fine' });
    const handle = await client.workflow.start('buggy', { taskQueue, workflowId: 'stuck' });
    await expect.poll(async () => (await handle.describe()).paused, { timeout: 30_000 }).toBeDefined();
    const rows = await all(client.workflow.list({ query: 'Paused = true' }));
    expect(rows).toMatchObject([{ workflowId: 'stuck', paused: { failure: { message: 'a bug' } } }]);
    await handle.terminate();
    expect(await idsOf(client, 'Paused = true')).toEqual([]);
  });

  test('find runs by parent and by root', async () => {
    const { client, worker, taskQueue } = await mesh();
    await worker({ workflows });
    await client.workflow.execute('family', { taskQueue, workflowId: 'b', args: ['b', 1] });
    const root = await client.workflow.start('family', { taskQueue, workflowId: 'a', args: ['a', 2] });
    await root.result();
    expect(await idsOf(client, `ParentWorkflowId = 'a'`)).toEqual(['a/child']);
    expect(await idsOf(client, `ParentRunId = '${root.firstExecutionRunId}'`)).toEqual(['a/child']);
    expect(await idsOf(client, `RootWorkflowId = 'a' ORDER BY WorkflowId`)).toEqual(['a', 'a/child', 'a/child/child']);
    expect(await idsOf(client, 'ParentWorkflowId IS NULL ORDER BY WorkflowId DESC')).toEqual(['b', 'a']);
  });

  test('hide the runs behind schedules, unless they are asked for', async () => {
    const { client, worker, taskQueue } = await mesh();
    await worker({ workflows });
    const action = { type: 'startWorkflow', workflowType: 'wait', taskQueue } as const;
    await (await client.schedule.create({ scheduleId: 'nightly', spec: {}, action })).trigger();
    await expect.poll(() => idsOf(client, `TemporalScheduledById = 'nightly'`), { timeout: 30_000 }).toHaveLength(1);
    expect((await client.workflow.count()).count).toBe(1);
    expect((await client.workflow.count(`WorkflowType != 'wait'`)).count).toBe(0);
    expect((await client.workflow.count('', { includeBuiltIn: true })).count).toBe(2);
    expect((await client.workflow.count(`WorkflowType = '__jetmesh_schedule'`)).count).toBe(1);
  });

  test('work while time is skipped', async () => {
    const env = await TestWorkflowEnvironment.createTimeSkipping();
    onTestFinished(() => env.teardown());
    const worker = await Worker.create({ connection: env.nativeConnection, taskQueue: 'q', workflows });
    await worker.runUntil(async () => {
      await env.client.workflow.execute('nap', { taskQueue: 'q', workflowId: 'nap' });
      await env.client.workflow.start('wait', { taskQueue: 'q', workflowId: 'wait' });
      expect(await idsOf(env.client, `ExecutionDuration BETWEEN '1h' AND '1h5m'`)).toEqual(['nap']);
      expect(await idsOf(env.client)).toEqual(['wait', 'nap']);
    });
  });
});

describe('paging', () => {
  test('a run that closes between pages is listed once', async () => {
    const { client, ids } = await mesh();
    const handles = await Promise.all([1, 2, 3, 4].map(() => client.workflow.start('wait', ids())));
    const listed = [];
    for await (const { workflowId } of client.workflow.list({ pageSize: 1 })) {
      if (listed.push(workflowId) === 1) await Promise.all(handles.map((handle) => handle.terminate()));
    }
    expect(listed.sort()).toEqual(handles.map(({ workflowId }) => workflowId).sort());
  });

  test('another client goes on from a token, but another query does not', async () => {
    const { client, namespace, taskQueue } = await mesh();
    for (const workflowId of 'abc') await client.workflow.start('wait', { taskQueue, workflowId });
    const query = 'ORDER BY WorkflowId';
    const { nextPageToken: pageToken } = await client.workflow.listPage({ query, pageSize: 1 });
    const other = (await mesh({ namespace })).client;
    expect(await other.workflow.listPage({ query, pageSize: 2, pageToken })).toMatchObject({
      runs: [{ workflowId: 'b' }, { workflowId: 'c' }],
      nextPageToken: undefined,
    });
    await expect(other.workflow.listPage({ pageToken })).rejects.toThrow(InvalidQueryError);
    await expect(other.workflow.listPage({ query, pageToken: 'x' })).rejects.toThrow(/page token does not belong/);
    await expect(other.workflow.listPage({ pageSize: 0 })).rejects.toThrow(/pageSize must be a whole number/);
  });

  test('intoHistories feeds a replay', async () => {
    const { client, worker, ids } = await mesh();
    await worker({ workflows });
    await client.workflow.execute('loop', { ...ids(), args: [6] });
    const histories = client.workflow.list({ pageSize: 3 }).intoHistories({ concurrency: 2 });
    const results = await all(Worker.runReplayHistories({ workflows }, histories));
    expect(new Set(results.map(({ runId }) => runId)).size).toBe(7);
    expect(results.filter(({ error }) => error)).toEqual([]);
  });
});

test('a listener hears which workflows changed', async () => {
  const { client, taskQueue } = await mesh();
  const [begun, heard] = [latch(), latch<string[]>()];
  onTestFinished(await client.workflow.onRunsChanged((ids) => (ids ? heard.open(ids) : begun.open())));
  await begun.opened;
  await client.workflow.start('wait', { taskQueue, workflowId: 'news' });
  expect(await heard.opened).toEqual(['news']);
});
