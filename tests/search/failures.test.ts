import { Client } from 'jetmesh';
import { ApplicationFailure, proxyActivities } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { activityFailureTerm, causeOfTerm, GROUP_ID_LENGTH } from '../../src/search/failure-terms';
import { useServer } from '../support/mesh';
import { idsOf } from './support';

const mesh = useServer();
const SOON = { timeout: 30_000 };
const patient = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });
const hasty = proxyActivities<any>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });

const workflows = {
  wait: (message: string) => patient.charge(message),
  giveUp: (message: string) => hasty.charge(message),
  async buggy() {
    throw new TypeError('There is no tax');
  },
  async refuse(message: string, details: string) {
    throw ApplicationFailure.nonRetryable(message, 'Refused', details);
  },
  fine: async () => {},
};
const activities = {
  charge: (message: string) => Promise.reject(new Error('fetch failed', { cause: new RangeError(message) })),
};

test.each([
  ['Order 17 was not found', 'Order 404 was not found', true],
  ['connect ECONNREFUSED 10.0.0.1:443', 'connect ECONNREFUSED 10.0.0.27:443', true],
  ['No user 5f0c-ab12', 'No user e3a9-0000', true],
  ['ann@example.com bounced', 'bo@example.org bounced', true],
  ['It broke\nat line one', 'It broke\nat line two', true],
  ['Request failed with status 503', 'Request failed with status 404', false],
  [`Cannot read 'tax'`, `Cannot read 'total'`, false],
])('%j and %j are one group: %s', (one, other, isSame) => {
  const [a, b] = [one, other].map((message) => activityFailureTerm('a', { message }, false).slice(0, GROUP_ID_LENGTH));
  expect(a === b).toBe(isSame);
});

test('the root cause of an AggregateError is its first member', () => {
  const failure = { message: 'fetch failed', cause: { message: '', errors: [{ message: 'Refused' }] } };
  expect(causeOfTerm(activityFailureTerm('a', failure, false)).message).toBe('Refused');
});

test('failing runs are grouped by their root cause, until they are dealt with', async () => {
  const { client, worker, taskQueue, connection, namespace } = await mesh();
  const { workflow } = client;
  await worker({ workflows, activities });
  const start = (type: string, workflowId: string, ...args: unknown[]) =>
    workflow.start(type, { taskQueue, workflowId, args });
  await Promise.all([
    ...[1, 2, 3].map((n) => start('wait', `wait-${n}`, `Port ${n} is closed`)),
    start('buggy', 'bug'),
    start('fine', 'fine'),
    ...[1, 2].map((n) => start('giveUp', `gone-${n}`, `Port ${n} is closed`)),
    // A failure of this size is not kept in the run's own record.
    start('refuse', 'large', 'Too much', 'x'.repeat(20_000)),
  ]);
  const groupsOf = async (query?: string, from = client) => (await from.workflow.groupFailures(query)).groups;
  const closed = expect.stringMatching(/^Port \d is closed$/);
  await expect.poll(groupsOf, SOON).toMatchObject([
    { kind: 'activity', count: 3, activityType: 'charge', errorType: 'RangeError', message: closed },
    { kind: 'paused', count: 1, workflowType: 'buggy', errorType: 'TypeError', message: 'There is no tax' },
    { kind: 'failed', count: 2, activityType: 'charge', message: closed, lastCloseTime: expect.any(Date) },
    { kind: 'failed', count: 1, workflowType: 'refuse', errorType: 'Refused', message: 'Too much' },
  ]);
  const groups = await groupsOf();
  expect(await Promise.all(groups.map(async ({ query }) => (await idsOf(client, query)).sort()))).toEqual([
    ['wait-1', 'wait-2', 'wait-3'],
    ['bug'],
    ['gone-1', 'gone-2'],
    ['large'],
  ]);
  const asking = new Client({ connection, namespace, search: { askNodes: true } });
  expect(await groupsOf(`WorkflowId = 'gone-2'`, asking)).toMatchObject([{ count: 1, message: 'Port 2 is closed' }]);

  await client.pendingActivities.pause('wait-1');
  await workflow.getHandle('wait-2').terminate();
  await workflow.getHandle('bug').terminate();
  for (const id of ['gone-1', 'gone-2', 'large']) await start('fine', id);
  const left = (await groupsOf()).map(({ kind, count, pausedByOperator }) => `${kind} ${count} ${pausedByOperator}`);
  expect(left.sort()).toEqual(['activity 1 true', 'activity 1 undefined']);
});

test('one call reads a bounded number of runs, and says how many are left', async () => {
  const { client, worker, taskQueue } = await mesh();
  await worker({ workflows });
  const ids = Array.from({ length: 1_010 }, (_, n) => `run-${n}`);
  await Promise.all(ids.map((workflowId) => client.workflow.start('wait', { taskQueue, workflowId })));
  await expect.poll(async () => (await client.workflow.count('HistoryLength > 2')).count, SOON).toBe(ids.length);

  expect((await client.workflow.groupFailures()).unread).toBeGreaterThanOrEqual(10);
  await expect.poll(async () => (await client.workflow.groupFailures()).unread, SOON).toBe(0);
});
