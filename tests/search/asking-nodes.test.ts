import { Client } from 'jetmesh';
import { expect, onTestFinished, test, vi } from 'vitest';
import { allOf, columnIs } from '../../src/search/filter';
import { isSearch } from '../../src/search/questions';
import { SearchIndex } from '../../src/search/search-index';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();
const search = { askNodes: true };
const workflows = { async order() {} };

/** The indexes that are asked. Each is of one connection, so a node's differs from a client's. */
function watchIndexes() {
  const asks = vi.spyOn(SearchIndex.prototype, 'ask');
  onTestFinished(() => asks.mockRestore());
  return { asks, meshes: () => new Set(asks.mock.contexts.map((index: any) => index.mesh)) };
}

test('nodes answer every search as an index of the client would, however large the page', async () => {
  const { client, worker, taskQueue, connection, namespace } = await mesh({ search });
  await Promise.all([worker({ workflows }), worker({ workflows })]);
  const memo = { text: 'x'.repeat(30_000) };
  const start = (_: unknown, at: number) =>
    client.workflow.execute('order', {
      taskQueue,
      workflowId: `w${at}`,
      memo,
      entity: { kind: 'k', document: { at } },
    });
  await Promise.all(Array.from({ length: 40 }, start));
  const answers = async ({ workflow, entities }: Client) => {
    const query = 'ORDER BY WorkflowId';
    const { runs, nextPageToken } = await workflow.listPage({ query, pageSize: 38 });
    const rest = await workflow.listPage({ query, pageSize: 38, pageToken: nextPageToken });
    return {
      runs: [...runs, ...rest.runs].map((run) => [run.workflowId, run.memo, run.startTime]),
      groups: await workflow.count('GROUP BY ExecutionStatus'),
      entities: await entities.count({ kind: 'k', where: { at: { $gte: 30 } } }),
    };
  };

  const { meshes } = watchIndexes();
  await client.workflow.count();
  const remote = await answers(client);
  expect(meshes().has(client.core.openedMesh)).toBe(false);
  expect([remote.runs.length, remote.groups.count, remote.entities]).toEqual([40, 40, 10]);
  expect(remote).toEqual(await answers(new Client({ connection, namespace })));
});

test('a search goes on when its node leaves, and with no node the client builds an index', async () => {
  const { client, worker, taskQueue } = await mesh({ search });
  const node = await worker({ workflows });
  await client.workflow.execute('order', { taskQueue, workflowId: 'w' });
  const { asks, meshes } = watchIndexes();
  const asked = latch();
  asks.mockImplementationOnce(() => (asked.open(), new Promise(() => {})));
  const counting = client.workflow.count();
  await asked.opened;
  await node.stop();
  expect((await counting).count).toBe(1);
  expect(meshes().has(client.core.openedMesh)).toBe(true);
});

const filter = allOf([columnIs('status', 'Running')]);
test.each([
  [true, { count: filter, groupBy: 'status' }],
  [true, { select: { filter, order: [], after: ['run'], limit: 1 } }],
  [false, { count: filter, groupBy: 'colour' }],
  [false, { count: { kind: 'column', column: 'colour', test: { op: 'present' } } }],
  [false, { count: { kind: 'not', of: { kind: 'term', field: 'a', test: { op: 'range' } } } }],
  [false, { select: { filter, order: [{ by: { column: 'colour' } }], limit: 1 } }],
  [false, { select: { filter, order: [], limit: 1e6 } }],
  [false, { select: { filter, order: [], after: [], limit: 1 } }],
  [false, null],
])('a node takes a search: %s, for %j', (isTaken, given) => expect(isSearch(given as never)).toBe(isTaken));
