import { createDeadLetterToken, createListToken, createRunToken } from 'jetmesh/http';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { serveApi } from '../http/support';
import { useServer } from '../../support/mesh';
import { secret, useProbe } from './support';

const mesh = useServer();
const openProbe = useProbe();
const { charge } = wf.proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const go = () => new Promise((resolve) => wf.setHandler(wf.defineSignal<[unknown]>('go'), resolve));

const workflows = {
  waiter() {
    let total = 0;
    wf.setHandler(wf.defineQuery('total'), () => total);
    wf.setHandler(wf.defineUpdate<number, [number]>('add'), (amount) => (total += amount), {
      validator(amount) {
        if (amount < 0) throw new Error('Too little');
      },
    });
    return go();
  },
  pay: () => charge(),
  async relay(left: number): Promise<unknown> {
    const given = await go();
    return left === 0 ? given : wf.continueAsNew(left - 1);
  },
  async early() {
    wf.publishResult('accepted');
    return go();
  },
};

async function setUp(options?: Parameters<typeof openProbe>[1]) {
  const own = await mesh();
  const card = { works: false, charges: 0 };
  const activities = { charge: async () => (card.works ? ++card.charges : Promise.reject(new Error('Declined'))) };
  await own.worker({ workflows, activities });
  const start = (type: string, workflowId: string, ...args: unknown[]) =>
    own.client.workflow.start(type, { workflowId, taskQueue: own.taskQueue, args });
  return { ...own, ...(await openProbe(own.client, options)), start, card };
}

const accessTo = (workflowId: string, more = {}) => ({
  workflowId,
  token: createRunToken({ secret, workflowId, signals: ['go'], queries: ['total'], updates: ['add'], ...more }),
});

test('useRun follows a run to its whole result, and sends what its token allows', async () => {
  const { start, show, until, call, site, requests } = await setUp();
  const id = '../a b?<i>é';
  await start('waiter', id);
  await show('useRun');
  await until({ connection: 'idle' });

  await show('useRun', accessTo(id));
  await until({ connection: 'live', status: 'RUNNING', run: { workflowId: id } });
  expect([await call('update', 'add', 2), await call('query', 'total')]).toEqual([2, 2]);
  expect(await call('update', 'add', -1)).toMatchObject({
    refused: 'updateFailed',
    failure: { message: 'Too little' },
  });
  expect(await call('signal', 'other')).toMatchObject({ refused: 'outOfScope' });
  const result = { $value: 'x'.repeat(100_000) };
  await call('signal', 'go', result);

  await until({ connection: 'ended', status: 'COMPLETED', result });
  await expect.poll(() => site.openStreams).toBe(0);
  expect(requests.join()).not.toContain('jm1.');
});

test("an action in a child's first effect has the hook's url and token", async () => {
  const { start, show, until } = await setUp();
  await start('waiter', 'w');
  await show('useRun', { ...accessTo('w'), childSignals: 'go' });
  await until({ status: 'COMPLETED', result: 'from a child' });
});

test('useRun shows a failure, a published result, and only the last run of a chain', async () => {
  const { start, show, until, call, renders } = await setUp();
  await Promise.all([start('pay', 'pay'), start('early', 'early')]);
  const relay = await start('relay', 'relay', 1);

  await show('useRun', accessTo('pay'));
  await until({ connection: 'ended', status: 'FAILED', failure: { cause: { message: 'Declined' } } });
  await show('useRun', accessTo('early'));
  await until({ connection: 'live', status: 'RUNNING', result: 'accepted' });
  await call('signal', 'go', 'returned');
  await until({ connection: 'ended', status: 'COMPLETED', result: 'accepted' });
  await show('useRun', { ...accessTo('relay'), runId: relay.firstExecutionRunId });
  await until({ run: { runId: relay.firstExecutionRunId } });
  await call('signal', 'go');
  await until({ status: 'RUNNING', run: { runId: expect.not.stringMatching(relay.firstExecutionRunId) } });
  await call('signal', 'go', 'last');
  await until({ connection: 'ended', result: 'last' });

  const isWrong = ({ run, asked, status }: any) => run && (run.workflowId !== asked || status === 'CONTINUED_AS_NEW');
  expect((await renders()).filter(isWrong)).toEqual([]);
});

test('useRun outlasts a lost network, and stays with its own run when the id is used again', async () => {
  const { start, show, until, call, network } = await setUp();
  const first = await start('waiter', 'w');
  await show('useRun', accessTo('w'));
  await until({ connection: 'live' });

  network.cut();
  await until({ connection: 'connecting', status: 'RUNNING', error: { code: 'unreachable' } });
  await first.signal('go', 'first');
  await first.result();
  const second = await start('waiter', 'w');
  network.mend();

  await until({ connection: 'ended', result: 'first' });
  await call('reconnect');
  await until({ connection: 'live', run: { runId: second.firstExecutionRunId } });
});

test('a connection that has gone silent is given up', async () => {
  const { start, show, until, page, network } = await setUp();
  const handle = await start('waiter', 'w');
  await page.clock.install();
  await show('useRun', accessTo('w'));
  await until({ connection: 'live' });

  network.stall();
  await page.clock.fastForward(46_000);
  await until({ connection: 'connecting', error: { code: 'unreachable' } });
  network.mend();
  await handle.signal('go', 1);

  await until({ connection: 'ended', result: 1 });
});

test('an expired token is replaced: by its function, or by a new one in the options', async () => {
  const { start, show, clear, until, call, site, network } = await setUp();
  await start('waiter', 'w');
  const expired = accessTo('w', { expiresIn: 1 });
  await show('useRun', expired);
  await until({ connection: 'failed', error: { code: 'expired' } });
  await show('useRun', accessTo('w'));
  await until({ connection: 'live' });

  await clear();
  const issued = [expired.token, accessTo('w').token];
  site.issueToken = () => issued.shift()!;
  await show('useRun', { workflowId: 'w', tokenFrom: '/token' });
  await until({ connection: 'live' });
  expect(issued).toEqual([]);
  network.cut();
  await until({ connection: 'connecting' });
  network.mend();
  await until({ connection: 'live' });
  await call('signal', 'go', 'done');
  await until({ result: 'done' });
});

test("the node's own token is never sent, and each mistake is named once", async () => {
  const { start, show, until, requests } = await setUp();
  await start('waiter', 'w');
  const failing = (code: string) => until({ connection: 'failed', error: { code } });

  await show('useRun', { workflowId: 'w', token: secret });
  await failing('unscopedToken');
  expect(requests.filter((url) => url.includes('/api/'))).toEqual([]);
  await show('useRun', { ...accessTo('other'), workflowId: 'w' });
  await failing('outOfScope');
  await show('useRun', accessTo('nobody'));
  await failing('notFound');
  await show('useRun', { ...accessTo('w'), url: '/elsewhere' });
  await failing('notApi');
  await show('useRunList', { token: createListToken({ secret, query: 'WorkflowId =' }) });
  await failing('invalidQuery');
});

test('a hook holds one connection, and none in a hidden tab or once it is gone', async () => {
  const { start, show, until, clear, setVisibility, site } = await setUp();
  const handle = await start('waiter', 'w');
  const holds = (count: number) => expect.poll(() => site.openStreams, { timeout: 30_000 }).toBe(count);
  const access = accessTo('w');
  await show('useRun', access);
  await until({ connection: 'live' });
  await holds(1);

  await setVisibility('hidden');
  await until({ connection: 'idle', status: 'RUNNING' });
  await holds(0);
  await show('useRun', { ...access, whileHidden: true });
  await until({ connection: 'live' });
  await clear();
  await holds(0);

  await show('useRun', access);
  await handle.signal('go', 'unseen');
  await setVisibility('visible');
  await until({ result: 'unseen' });
});

test('a page of another origin is served if it is listed, and can neither read nor write if not', async () => {
  const { client, start, show, until, call, origin, page } = await setUp();
  const handle = await start('waiter', 'w');
  const open = await serveApi(client);
  const listing = await serveApi(client, { token: secret, allowedOrigins: [origin] });

  await show('useRun', { workflowId: 'w', url: open.url });
  await until({ connection: 'connecting', error: { code: 'unreachable', message: expect.stringMatching(/origin/) } });
  const terminate = `${open.url}/api/v1/workflows/w/terminate`;
  await page.evaluate(async (url) => void (await fetch(url, { method: 'POST', mode: 'no-cors' })), terminate);

  await show('useRun', { ...accessTo('w'), url: listing.url });
  await until({ connection: 'live', status: 'RUNNING' });
  await call('signal', 'go', 'across');
  expect(await handle.result()).toBe('across');
});

test('useRunList and useRunCount follow a query, by token or by cookie', async () => {
  const { start, show, until, page, origin, renders } = await setUp({
    authorize: ({ headers }) => headers.get('cookie') === 'role=staff',
  });
  const token = createListToken({ secret, query: "WorkflowType = 'waiter'" });
  await show('useRunList', { token, limit: 1 });
  await until({ connection: 'live', runs: [], count: 0, hasMore: false });

  const [first] = [await start('waiter', 'a'), await start('early', 'unlisted'), await start('waiter', 'b')];
  await until({ runs: [{ workflowId: 'b' }], count: 2, hasMore: true });
  const before = (await renders()).length;
  await show('useRunList', { token, limit: 2 });
  await first.terminate();
  await until({ runs: [{ status: 'RUNNING' }, { workflowId: 'a', status: 'TERMINATED' }], hasMore: false });
  expect((await renders()).slice(before).filter(({ runs }) => !runs)).toEqual([]);

  await show('useRunCount', { query: 'GROUP BY ExecutionStatus' });
  await until({ connection: 'failed', error: { code: 'unauthorized' } });
  await page.context().addCookies([{ name: 'role', value: 'staff', url: origin }]);
  await page.evaluate('probe.latest.reconnect()');
  await until({ count: 3, groups: { Running: 2, Terminated: 1 } });
});

test('useDeadLetters shows new letters, and retries and removes them', async () => {
  const { start, show, until, shown, call, card } = await setUp();
  const token = createDeadLetterToken({ secret, taskQueue: 'work', actions: ['retry', 'ack'] });
  await show('useDeadLetters', { token, pollInterval: 100 });
  await until({ connection: 'live', deadLetters: [] });

  await Promise.all([start('pay', 'a'), start('pay', 'b')]);
  const letter = { kind: 'activity', failure: { message: 'Declined' } };
  await until({ deadLetters: [letter, letter] });
  // From here on, only its own actions make it ask.
  await show('useDeadLetters', { token, pollInterval: 3_600_000 });
  const [first, second] = (await shown()).deadLetters;
  card.works = true;
  await call('retry', first.id);
  await until({ deadLetters: [{ id: second.id }] });
  await call('ack', second.id);

  await until({ deadLetters: [] });
  await expect.poll(() => card.charges, { timeout: 30_000 }).toBe(1);
});
