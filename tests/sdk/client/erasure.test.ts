import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { connect } from '@nats-io/transport-node';
import { Client, type ClientOptions, WorkflowNotFoundError } from 'jetmesh';
import * as activity from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../../mesh-node/backup/backup';
import { RunningActivities } from '../../../src/node/activities/running';
import { Inboxes } from '../../../src/storage/inboxes';
import { entriesOf } from '../../audit/support';
import { serveApi } from '../../mesh-node/http/support';
import { filesHold, idsOf } from '../../search/support';
import { latch, rejection, type TestMesh, useServer, UNHURRIED } from '../../support/mesh';
import { envOf, scratchFolder, serve } from '../../support/processes';
import { publishStart, storedMessages } from '../../support/stored';

const mesh = useServer();
const MARKER = 'ada-lovelace-1815';
/** Too large for one message. */
const large = (text: string) => text.padEnd(300_000, ` ${text}`);
const poll = <T>(read: () => T | Promise<T>) => expect.poll(read, { timeout: 20_000, interval: 25 });

type Activities = Record<'bounce' | 'backOff' | 'linger', (text: string) => Promise<void>>;
const once = wf.proxyActivities<Activities>({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const hourly = wf.proxyActivities<Activities>({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });
const unserved = wf.proxyActivities<Activities>({ startToCloseTimeout: '1m', taskQueue: 'unserved' });
const forever = () => wf.condition(() => false);

const workflows = {
  echo: async (text: string) => text,
  wait: forever,
  bounce: (text: string) => once.bounce(text),
  async parent(childId: string, text: string) {
    return wf.executeChild('wait', { workflowId: childId, args: [text] }).catch((error) => error.cause.message);
  },
  async middle(text: string) {
    const options = { args: [text], memo: { text }, parentClosePolicy: 'ABANDON' } as const;
    await wf.startChild('wait', { workflowId: 'grandchild', ...options });
    return text;
  },
  async customer(text: string, isContinued = false) {
    if (!isContinued) return wf.continueAsNew(text, true);
    wf.upsertMemo({ text });
    wf.upsertSearchAttributes({ Email: [text] });
    wf.entity().merge({ text });
    wf.setHandler(wf.defineUpdate<void, [string]>('refuse'), () => {}, {
      validator(why) {
        throw new Error(why);
      },
    });
    await wf.getStream().write(large(text));
    await once.bounce(large(text)).catch(() => {});
    await wf.executeChild('middle', { workflowId: 'child', args: [text] });
    await wf.resumeHook('nobody', text, { keepFor: '1 day' });
    await wf.createHook({ token: `inbox-${text}`, metadata: text }).ready;
    const escalation = wf.escalate({ role: 'support', description: text, metadata: text });
    await Promise.all([
      escalation,
      wf.sleep('1 day'),
      hourly.backOff(text),
      unserved.linger(large(text)),
      once.linger(text),
    ]);
  },
};

const fail = async (text: string) => {
  activity.heartbeat(text.slice(0, 100));
  throw new Error(`No such address: ${text.slice(0, 100)}`);
};

/** The subjects of the messages that hold the text, in their subject or their body. */
async function holding(m: TestMesh, text: string) {
  const messages = await storedMessages(m);
  return messages
    .filter(({ subject, data }) => subject.includes(text) || data.includes(text))
    .map(({ subject }) => subject);
}

/** A workflow id whose runs have the marker wherever a run can put it. */
async function customer(options?: ClientOptions) {
  const m = await mesh(options);
  const { client, taskQueue } = m;
  const lingering = latch();
  const linger = async (text: string) => {
    await activity.getStream().write(text);
    activity.heartbeat(text);
    lingering.open();
    await activity.Context.current().cancelled.catch(() => fail(text));
  };
  const node = await m.worker({ workflows, activities: { bounce: fail, backOff: fail, linger } });
  const ids = { workflowId: 'customer-7', taskQueue };
  await client.workflow.execute('echo', { taskQueue, workflowId: 'bystander', args: ['someone else'] });
  await client.workflow.execute('echo', { ...ids, args: [large(MARKER)] });
  await rejection(client.workflow.execute('bounce', { ...ids, args: [MARKER] }));
  const handle = await client.workflow.start('customer', { ...ids, args: [MARKER], entity: { kind: 'customer' } });
  await lingering.opened;
  await poll(async () => (await handle.describe()).pendingActivities.some(({ attempt }) => attempt === 2)).toBe(true);
  await rejection(handle.executeUpdate('refuse', { args: [MARKER] }));
  await client.entities.setIfNotExists('customer-7', 'email', MARKER);
  // Enough to move those two receipts to a page.
  for (let count = 0; count < 50; count++) await handle.signal('note', MARKER);
  await client.hooks.resume(`inbox-${MARKER}`, large(MARKER), { keepFor: '1 day' });
  await client.hooks.resume(`inbox-${MARKER}`, MARKER, { id: 'first' });
  await publishStart(m, `{"workflowId": "customer-7", "args": ["${MARKER}"`);
  await poll(async () => (await client.deadLetters.list()).length).toBe(3);
  return { ...m, node, handle };
}

test('after an erasure, a marker that the run carried everywhere is in no stream, index or fresh backup', async () => {
  const own = scratchFolder();
  const m = await customer({ search: { cacheDir: own } });
  expect(await idsOf(m.client, `PendingActivityFailure = '${MARKER}'`)).toEqual(['customer-7']);
  expect(await m.client.entities.count({ where: { email: MARKER } })).toBe(1);
  expect(filesHold(own, MARKER)).toBe(true);
  const kinds = new Set(
    (await holding(m, MARKER)).map(
      (subject) => /(state|work|output|hooks|dead|tasks)[-._]/.exec(subject.replace(m.namespace, ''))?.[1],
    ),
  );
  expect([...kinds].sort()).toEqual(['dead', 'hooks', 'output', 'state', 'tasks', 'work']);

  const { workflow } = m.client;
  const found = { workflowIds: ['child', 'customer-7', 'grandchild'], runs: 6, deadLetters: 3 };
  expect(await workflow.erase('customer-7', { descendants: true, dryRun: true })).toMatchObject(found);
  expect((await m.handle.describe()).status.name).toBe('RUNNING');
  expect(await workflow.erase('customer-7', { descendants: true })).toMatchObject(found);

  expect(await holding(m, MARKER)).toEqual([]);
  expect(filesHold(own, MARKER)).toBe(false);
  expect((await storedMessages(m)).filter(({ subject }) => /\.(listed|kind)\./.test(subject))).toEqual([]);
  const backup = join(scratchFolder(), 'backup');
  await backUp(m.connection, m.namespace, backup);
  const contents = gunzipSync(readFileSync(backup));
  expect([contents.includes(MARKER), contents.includes('someone else')]).toEqual([false, true]);
  expect(await idsOf(m.client)).toEqual(['bystander']);
  expect([await m.client.escalations.count(), await m.client.deadLetters.list()]).toEqual([0, []]);
  expect(
    await m.client.workflow.execute('echo', { workflowId: 'customer-7', taskQueue: m.taskQueue, args: ['anew'] }),
  ).toBe('anew');
});

test("a node's index files follow an erasure with no search, even if the node was down", async () => {
  const m = await mesh();
  const [live, down] = [scratchFolder(), scratchFolder()];
  const options = { workflowId: 'customer-7', taskQueue: m.taskQueue, entity: { document: { email: MARKER } } };
  await m.client.workflow.start('wait', { ...options, searchAttributes: { Email: [MARKER] } });
  for (const cacheDir of [live, down]) {
    const client = new Client({ connection: m.connection, namespace: m.namespace, search: { cacheDir } });
    await Promise.all([client.workflow.count(), client.entities.count()]);
  }
  const node = (cacheDir: string) =>
    serve(['node', '--cache-dir', cacheDir, '--task-queue', 'other', '--roles', 'workflows'], { env: envOf(m) });
  await node(live);
  expect([filesHold(live, MARKER), filesHold(down, MARKER)]).toEqual([true, true]);

  await m.client.workflow.erase('customer-7');
  await node(down);

  await poll(() => [live, down].filter((it) => filesHold(it, MARKER) || filesHold(it, 'customer-7'))).toEqual([]);
});

test('with no node up, an erasure that is cut off again and again removes what is queued too', async () => {
  const m = await customer();
  const { workflow, deadLetters } = m.client;
  await m.node.stop();
  await deadLetters.retry((await deadLetters.list({ kind: 'activity' }))[0].id);
  await m.handle.signal('note', large(MARKER));
  await workflow.getHandle('grandchild').signal('note', MARKER);
  await publishStart(m, JSON.stringify({ workflowType: 'echo', workflowId: 'customer-7', args: [MARKER] }));
  await publishStart(m, JSON.stringify({ workflowType: 'echo', workflowId: 'later', args: ['kept'] }));

  // Each try is cut off a little later than the last, at a removal.
  const nats = await connect({ servers: m.address });
  onTestFinished(() => nats.close());
  let [stop, left, tries] = [new AbortController(), 0, 0];
  for (const subject of ['$JS.API.STREAM.PURGE.>', '$JS.API.STREAM.MSG.DELETE.>'])
    nats.subscribe(subject, { callback: () => void (--left < 0 && stop.abort()) });
  await nats.flush();
  const options = { query: `ExecutionStatus = 'Running' AND Email = '${MARKER}'`, descendants: true };
  for (let report; !report; tries++) {
    [stop, left] = [new AbortController(), 8 * tries];
    const client = new Client({ address: m.address, namespace: m.namespace });
    const erasing = client.withAbortSignal(stop.signal, () => client.workflow.eraseAll(options));
    report = await erasing.catch((error) => (stop.signal.aborted ? undefined : Promise.reject(error)));
    await client.connection.close();
    if (report) expect(report.failures).toEqual([]);
  }

  expect(tries).toBeGreaterThan(3);
  expect(await entriesOf(m.client, { target: 'customer-7', action: 'erase' })).toContainEqual(
    expect.objectContaining({ outcome: 'done' }),
  );
  expect(await holding(m, MARKER)).toEqual([]);
  await m.worker({ workflows });
  expect(await workflow.result('later')).toBe('kept');
  expect((await idsOf(m.client)).sort()).toEqual(['bystander', 'later']);
});

test('a late copy of the start does not run an erased workflow again, and the id goes with its receipts', async () => {
  const m = await mesh();
  await m.client.workflow.start('echo', { workflowId: 'paid', taskQueue: m.taskQueue, args: [MARKER] });
  const start = (await storedMessages(m)).find(({ subject }) => /\.in\.\d+$/.test(subject))!;
  await m.worker({ workflows });
  await m.client.workflow.result('paid');
  await m.client.workflow.erase('paid');
  await poll(async () => holding(m, 'paid')).toEqual([expect.stringMatching(/head\.paid$/)]);

  const nats = await connect({ servers: m.address });
  await nats.request(start.subject, start.data, UNHURRIED).finally(() => nats.close());
  await poll(() => holding(m, MARKER)).toEqual([]);
  await expect(m.client.workflow.getHandle('paid').describe()).rejects.toThrow(WorkflowNotFoundError);
  const { receipts } = (await (await m.connection.openMesh(m.namespace)).runs.load('paid')).head;
  expect(Math.max(...receipts.map(({ keepUntilMs }) => keepUntilMs!))).toBeLessThanOrEqual(Date.now() + 15 * 60_000);
});

test.each(['erase', 'delete'])('a dead letter that an activity files after an %s goes too', async (how) => {
  const [began, mayFail] = [latch(), latch()];
  // The worker misses the notice to stop.
  const spies = [vi.spyOn(RunningActivities.prototype as any, 'hear').mockReturnValue(undefined)];
  const postAt = vi.spyOn(Inboxes.prototype, 'postAt');
  onTestFinished(() => [...spies, postAt].forEach((spy) => spy.mockRestore()));
  const m = await mesh();
  const bounce = (text: string) => (began.open(), mayFail.opened.then(() => Promise.reject(new Error(text))));
  await m.worker({ workflows, activities: { bounce } });
  const handle = await m.client.workflow.start('bounce', { ...m.ids(), args: [MARKER] });
  await began.opened;
  await (how === 'erase' ? m.client.workflow.erase(handle.workflowId) : handle.delete());
  const lateExpiry = () =>
    postAt.mock.calls.find(([, atMs, { kind }]) => kind === 'expire' && atMs < Date.now() + 3_600_000)?.[2];
  await poll(lateExpiry).toBeDefined();
  mayFail.open();
  await poll(() => m.client.deadLetters.list()).toHaveLength(1);

  // As the server does when its time has come.
  await (await m.connection.openMesh(m.namespace)).inboxes.post(m.taskQueue, { input: lateExpiry()! });

  await poll(() => m.client.deadLetters.list()).toEqual([]);
});

test("a parent hears of its erased child, and others' runs of a descendant's id are spared", async () => {
  const m = await mesh();
  const { workflow } = m.client;
  const { taskQueue } = m;
  await m.worker({ workflows });
  const startParent = async (workflowId: string, childId: string, text: string) => {
    const handle = await workflow.start('parent', { workflowId, taskQueue, args: [childId, text] });
    await poll(() => idsOf(m.client, `ParentWorkflowId = '${workflowId}'`)).toEqual([childId]);
    return handle;
  };
  const waiting = await startParent('waiting', 'child', 'nothing secret');
  expect(await (await serveApi(m.client)).post('/workflows/child/erase', {})).toMatchObject({ runs: 1 });
  expect(await waiting.result()).toBe('Workflow erased');

  await workflow.execute('echo', { workflowId: 'shared', taskQueue, args: ['before'] });
  const parent = await startParent('erased', 'shared', large(MARKER));
  await workflow.getHandle('shared').terminate();
  await parent.result();
  const after = await workflow.start('wait', { workflowId: 'shared', taskQueue });
  expect(await workflow.erase('erased', { descendants: true })).toMatchObject({ runs: 2 });
  expect(await holding(m, MARKER)).toEqual([]);
  expect(await idsOf(m.client, `WorkflowId = 'shared'`)).toHaveLength(2);
  expect((await after.describe()).status.name).toBe('RUNNING');
});

test('delete takes the dead letters of its chain, and an erasure reaches an index that has not seen the deletion', async () => {
  const cacheDir = scratchFolder();
  const m = await mesh({ search: { cacheDir } });
  const { workflow, deadLetters } = m.client;
  await m.worker({ workflows, activities: { bounce: fail } });
  for (const [workflowId, text] of [
    ['a', MARKER],
    ['retried', MARKER],
    ['b', 'kept'],
  ])
    await rejection(workflow.execute('bounce', { workflowId, taskQueue: m.taskQueue, args: [text], memo: { text } }));
  await deadLetters.retry((await deadLetters.list())[1].id);
  await vi.waitUntil(async () => (await deadLetters.list()).length === 3, { timeout: 20_000 });
  await workflow.count();

  for (const workflowId of ['a', 'retried']) await workflow.getHandle(workflowId).delete();
  await poll(() => holding(m, MARKER)).toEqual([]);
  expect(await deadLetters.list()).toMatchObject([{ workflowId: 'b' }]);

  expect(filesHold(cacheDir, MARKER)).toBe(true);
  for (const workflowId of ['a', 'retried']) await workflow.erase(workflowId);
  expect(filesHold(cacheDir, MARKER)).toBe(false);
  expect(await idsOf(m.client)).toEqual(['b']);
});
