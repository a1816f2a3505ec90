import { createServer, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { rejection, until, useServer } from '../../support/mesh';
import { envOf, jetmesh, ROOT, serve } from '../../support/processes';

const mesh = useServer();

type Call = { step: string; attempt: number; pid: number; answer(status: number): void };

/** Real nodes, and the service that their steps call. `status` says how it answers; undefined leaves the call open. */
async function scene(status: (call: Call) => number | undefined) {
  const m = await mesh();
  const calls: Call[] = [];
  const server = createServer(async (request, response: ServerResponse) => {
    const call = { ...((await json(request)) as Call), answer: (code: number) => void response.writeHead(code).end() };
    calls.push(call);
    const code = status(call);
    if (code) call.answer(code);
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  const env = { ...envOf(m), SERVICE: `http://127.0.0.1:${(server.address() as any).port}` };
  const flows = join(ROOT, 'tests/libraries/flow/fixtures/flows.ts');
  const node = (taskQueue = m.taskQueue) =>
    serve(['node', '--flows', flows, '--task-queue', taskQueue, '--activity-lease', '3s'], { env });
  const start = (type: string, taskQueue = m.taskQueue) => m.client.workflow.start(type, { ...m.ids(), taskQueue });
  return { ...m, env, calls, node, start };
}

test('a breaker opened on one node is open on another, and recovers through one trial, even if that dies', async () => {
  let status: number | undefined = 500;
  const { node, start, calls } = await scene(() => status);
  // A queue for each node, so that the test decides where a step runs.
  const [east, west] = await Promise.all([node('east'), node('west')]);
  const run = async (type: string, queue: string) => (await start(type, queue)).result();

  for (const _ of [1, 2]) expect(await run('quote', 'east')).toEqual({ 'fell back after Error': 1 });
  status = 200;
  expect(await run('quote', 'west')).toEqual({ 'fell back after CircuitOpen': 1 });
  expect(calls.splice(0).map(({ pid }) => pid)).toEqual([east.pid, east.pid]);

  status = 500;
  for (const _ of [1, 2]) await rejection(run('pay', 'east'));
  calls.length = 0;
  status = undefined;
  await start('pay', 'east');
  await until(() => expect(calls).toMatchObject([{ pid: east.pid }]));
  const waiting = await Promise.all([1, 2, 3, 4].map(() => start('pay', 'west')));
  const refused = async () => {
    const described = await Promise.all(waiting.map((handle) => handle.describe()));
    return described.filter((it) => JSON.stringify(it.raw.pendingActivities).includes('is open after')).length;
  };
  await until(async () => expect(await refused()).toBe(4));
  expect(calls).toHaveLength(1);

  await east.kill();
  await until(() => expect(calls).toHaveLength(2));
  // Longer than a trial's lease and the wait of the others, which must be turned away for as long as it runs.
  await new Promise((resolve) => setTimeout(resolve, 4_500));
  expect(calls.map(({ pid }) => pid)).toEqual([east.pid, west.pid]);

  status = 200;
  calls[1].answer(200);
  expect(await Promise.all(waiting.map((handle) => handle.result()))).toEqual(Array(4).fill({ charge: 1 }));
  expect(calls).toHaveLength(5);
});

test('a flow survives SIGKILL and a failure for good, and repeats no finished step', async () => {
  let isLastDown = true;
  const { node, start, calls, client, env } = await scene(({ step, attempt }) =>
    step === 'slow' && attempt === 1 ? undefined : step === 'last' && isLastDown ? 500 : 200,
  );
  const first = await node();
  const handle = await start('ship');
  await until(async () => {
    expect(calls).toHaveLength(3);
    expect((await handle.describe()).raw.pendingActivities).toMatchObject([{ activityId: 'ship.slow' }]);
  });
  await first.kill();
  await node();
  await rejection(handle.result());

  const [letter] = JSON.parse((await jetmesh(['dlq', 'list', '--kind', 'workflow', '--json'], { env })).stdout);
  expect(letter.reason).toBe('Flow "ship" failed at "last": last is down');
  isLastDown = false;
  expect((await jetmesh(['dlq', 'retry', letter.id], { env })).code).toBe(0);
  expect(await client.workflow.result(handle.workflowId)).toEqual({ first: 1, quick: 1, slow: 2, last: 1 });
  expect(calls.map(({ step }) => step).sort()).toEqual(['first', ...Array(4).fill('last'), 'quick', 'slow', 'slow']);
});
