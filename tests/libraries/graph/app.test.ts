import { GraphApp, JobError, renderDiagram } from 'jetmesh/graph';
import { listWorkflowIds } from 'jetmesh/workflow';
import { expect } from 'vitest';
import { rejection } from '../../support/mesh';
import { eventually } from '../../support/scene';
import { echo, manifestOf, useShops } from './support';

const { scenario } = useShops();

const LOAN = `
- subscribes: loan.open
  publishes: loan.opened
  activities:
    start:
      type: trigger
      emit: '{$self.input.data.emit}'
      stats:
        id: '{$self.input.data.id}'
        key: '{$self.input.data.branch}'
        granularity: 1h
        measures:
          - { measure: count, target: '{$self.input.data.book.kind}' }
          - { measure: index, target: '{$self.input.data.book.kind}' }
          - { measure: sum, target: '{$self.input.data.fee}' }
      job: { maps: { note: '{$self.input.data.note}' } }
    shelf: { type: worker, topic: echo, input: { maps: { aisle: 7 } }, job: { maps: { aisle: '{$self.output.data.aisle}' } } }
    pickup: { type: hook, job: { maps: { by: '{$self.hook.data.by}' } } }
    file: { type: hook }
  transitions:
    start: [{ to: shelf }]
    shelf: [{ to: pickup }]
    pickup: [{ to: file, conditions: { code: 200 } }]
  hooks:
    loan.collected: [{ to: pickup, conditions: { match: [{ expected: '{$job.metadata.jid}', actual: '{$self.hook.data.id}' }] } }]`;

scenario('sub and psub hear each emit and the end, until they are stopped', async ({ deploy }) => {
  const app = await deploy(LOAN, { echo });
  const heard: Record<string, string[]> = { one: [], all: [], glob: [], prefix: [], stopped: [] };
  const hear =
    (name: string) =>
    (topic, { metadata, data }) =>
      heard[name].push(`${topic} ${metadata.jid} ${metadata.js} ${data?.note?.length}`);
  await app.sub('loan.opened.a', hear('one'));
  await app.sub('loan.opened', hear('all'));
  await app.sub('loan.open', hear('prefix'));
  await app.psub('loan.op*b', hear('glob'));
  await app.psub('*', hear('stopped'));
  await app.punsub('*');
  const finish = async (id: string, more: object) => {
    const count = heard.all.length;
    await app.pub('loan.open', { id, ...more });
    await app.signal('loan.collected', { id });
    await eventually(() => heard.all.slice(count).some((line) => line.includes(`${id} 0`)));
  };
  await finish('a', { emit: true, note: 'x' });
  await finish('a.b', { note: 'x'.repeat(300_000) });
  await eventually(() => heard.glob.length > 0);
  const [emitted, first, large] = ['loan.opened a 1 1', 'loan.opened a 0 1', 'loan.opened a.b 0 300000'];
  expect(heard).toEqual({
    one: [emitted, first],
    all: [emitted, first, large],
    glob: [large],
    prefix: [],
    stopped: [],
  });
});

scenario('a timeout leaves the job running, and interrupt and scrub end it', async ({ deploy, held, client }) => {
  const app = await deploy(LOAN, { echo });
  const timeout = await rejection(app.pubsub('loan.open', { id: 'a' }, undefined, 0));
  expect(timeout).toBeInstanceOf(JobError);
  expect(timeout).toMatchObject({ code: 504, message: 'timeout', job_id: 'a' });
  await held('loan.collected:a');
  expect(await app.getStatus('a')).toBe(1);

  await app.interrupt('loan.open', 'a', { reason: 'Lost', code: 404 });
  const { metadata, data } = await app.ended('a');
  expect([metadata.js, JSON.parse(metadata.err!), data]).toEqual([
    -1e9,
    { code: 404, message: 'Lost', job_id: 'a' },
    { aisle: 7 },
  ]);
  expect((await rejection(app.interrupt('loan.open', 'a'))).message).toBe('Job a already completed');
  await app.interrupt('loan.open', 'a', { suppress: true });

  await app.scrub('a');
  await app.scrub('a');
  expect(await rejection(app.getStatus('a'))).toMatchObject({ code: 404, message: 'Job a not found' });
  expect((await rejection(app.interrupt('loan.open', 'a'))).code).toBe(404);

  for (const end of ['terminate', 'cancel'] as const) {
    const failure = rejection(app.run('loan.open', { id: 'a' }));
    await held('loan.collected:a');
    await client.workflow.getHandle('shop:a')[end]();
    expect((await failure).code).toBe(410);
    expect(await app.getStatus('a')).toBe(-1e9);
    await app.scrub('a');
  }
});

scenario('pub takes search fields, an entity, or only reserves the id', async ({ deploy, client }) => {
  const app = await deploy(LOAN, { echo });
  await app.pub('loan.open', { id: 'a', note: 'x' }, undefined, {
    search: { city: 'Oslo' },
    marker: { m: 1 },
    entity: 'loan',
  });
  expect(await app.getQueryState('a', ['city', '"-m"'])).toEqual({ city: 'Oslo', '-m': '1' });
  expect(await client.entities.count({ kind: 'loan', where: { note: 'x' } })).toBe(1);

  await app.pub('loan.open', { id: 'b' }, undefined, { pending: 3_600 });
  expect(await app.getStatus('b')).toBe(-1);
  expect((await rejection(app.pub('loan.open', { id: 'b' }))).message).toBe('Duplicate job: b');
  await app.pub('loan.open', { id: 'c' }, undefined, { pending: 0.05 });
  await eventually(() =>
    app.getStatus('c').then(
      () => false,
      ({ code }) => code === 404,
    ),
  );
  expect(await app.pub('loan.open', { id: 'c' })).toBe('c');
});

scenario('export and the diagram show each activity', async ({ deploy, held }) => {
  const app = await deploy(LOAN, { echo });
  await app.pub('loan.open', { id: 'a' });
  await held('loan.collected:a');
  const states = async () =>
    (await app.getDiagram('a')).nodes.map(({ id, state, error }) => [id, state, error].join(' ').trim());
  expect(await states()).toEqual(['start completed', 'shelf completed', 'pickup running', 'file idle']);
  const { status, process, activities } = await app.export('a', { enrich_inputs: true });
  expect([status, process[0].start.output.data, process[0][0].shelf.output.data]).toEqual([
    '1',
    { id: 'a' },
    { aisle: 7 },
  ]);
  expect(activities![1]).toMatchObject({
    name: 'shelf',
    type: 'worker',
    dimension: ',0,0',
    input: { aisle: 7 },
    output: { aisle: 7 },
  });

  await app.signal('loan.collected', { id: 'a', message: 'No card' }, 'error');
  await app.ended('a');
  expect(await states()).toEqual(['start completed', 'shelf completed', 'pickup failed No card', 'file idle']);
  expect(renderDiagram(await app.getDiagram('a'), 'dot')).toContain('hook: loan.collected');
});

scenario('jobs are counted, found and signalled by their stats', async ({ deploy }) => {
  const app = await deploy(LOAN, { echo });
  const jobs = { a: ['north', 'atlas'], b: ['north', 'novel'], c: ['north', 'novel'], d: ['south', 'novel'] };
  for (const [id, [branch, kind]] of Object.entries(jobs)) {
    await app.pub('loan.open', { id, branch, book: { kind } });
    expect(await app.getStatus(id)).toBe(1);
  }
  const query = { data: { branch: 'north' }, range: '2h', end: 'NOW' };
  const { segments, ...stats } = await app.getStats('loan.open', query);
  const measures = [
    { target: 'book/kind:atlas', type: 'count', value: 1 },
    { target: 'book/kind:novel', type: 'count', value: 2 },
  ];
  expect(stats).toEqual({ key: 'north', granularity: '1h', range: '2h', end: 'NOW', count: 3, measures });
  expect([segments!.length, segments![0].count, segments![1].count + segments![2].count]).toEqual([3, 0, 3]);
  expect(await app.getStats('loan.open', { ...query, end: '2020-01-01T00:00:00Z', sparse: true })).toMatchObject({
    count: 0,
  });
  expect((await rejection(app.getStats('loan.open', { ...query, range: '999d' }))).message).toContain('set sparse');

  const ids = await app.getIds('loan.open', query, ['book/kind:novel']);
  expect(ids.counts).toEqual([{ facet: 'book/kind:novel', count: 2 }]);
  expect(ids.segments.flatMap((segment) => segment.measures[0].ids)).toEqual(['b', 'c']);
  expect((await app.getIds('loan.open', query)).facets).toEqual(['book/kind:atlas', 'book/kind:novel']);

  expect((await app.signalAll('loan.collected', { by: 'van' }, query, ['book/kind:novel'])).sort()).toEqual(['b', 'c']);
  for (const id of 'bc') expect((await app.ended(id)).data).toEqual({ aisle: 7, by: 'van' });
  expect(await app.getStatus('a')).toBe(1);
});

scenario('a job is an ordinary workflow, and a topic can be throttled', async ({ deploy, client }) => {
  const app = await deploy(LOAN, { echo });
  await client.quorum.throttle({ taskQueue: 'shop:echo', pause: true });
  const handle = await client.workflow.start('shop:loan.open', { workflowId: 'shop:a', taskQueue: 'shop', args: [{}] });
  await app.signal('loan.collected', { id: 'a', by: 'Ann' });
  const waiting = await eventually(async () => (await handle.describe()).pendingActivities[0]);
  expect(waiting).toMatchObject({ activityId: 'shelf', activityType: 'echo', state: 'SCHEDULED' });
  await client.quorum.unthrottle({ taskQueue: 'shop:echo' });
  expect((await handle.result()).data).toEqual({ aisle: 7, by: 'Ann' });
});

scenario("a job's workers get the fairness key that it was published with", async ({ deploy, client }) => {
  const app = await deploy(LOAN, { echo });
  await client.quorum.throttle({ key: 'acme', pause: true });
  await app.pub('loan.open', {}, undefined, { priority: { fairnessKey: 'acme' } });
  const { key } = await eventually(async () => (await client.quorum.backlog('shop:echo')).keys[0]);
  expect(key).toBe('acme');
});

scenario('mistakes are refused with their cause', async ({ deploy, client }) => {
  const app = await deploy(LOAN, { echo: () => 'done' as never });
  const init = (options: object) => GraphApp.init({ appId: 'shop', client, ...options });
  const mistakes: [Promise<unknown>, string][] = [
    [init({ appId: 'a b' }), 'appId must have'],
    [init({ namespace: 'x' }), 'has no option "namespace"'],
    [init({ engine: { connection: {} } }), 'engine is true or false'],
    [init({ workers: [{ topic: 'x' }] }), 'needs a topic and a callback'],
    [init({ workers: [{ topic: 'x', callback: echo, retry: { maximumAttempts: 0 } }] }), 'needs numbers above 0'],
    [app.pub('loan.shut'), 'Its topics are loan.open.'],
    [app.pub('loan.open', { id: {} }), 'must be text or a number'],
    [app.pub('loan.open', { id: 'x'.repeat(401) }), 'may have 400 bytes'],
    [app.activate('9'), "'shop:9' is not deployed"],
    [app.deploy(manifestOf(LOAN).replace('id: shop', 'id: other')), 'but appId is "shop"'],
    [app.deploy(manifestOf(LOAN.replace('aisle: 7', 'aisle: 8'))), 'a version never changes'],
    [app.add({ data: 1 }), 'needs the metadata of its request'],
    [app.signal('loan.collected', { id: 'a' }, 'ok' as never), "A status is 'success'"],
  ];
  const errors = await Promise.all(mistakes.map(([mistake]) => rejection(mistake)));
  expect(errors.map(({ message }) => message)).toEqual(mistakes.map(([, text]) => expect.stringContaining(text)));
  expect((await app.deploy(manifestOf(LOAN))).app.version).toBe('1');

  const id = await app.pub('loan.open');
  const failed = await eventually(async () => (await app.getDiagram(id)).nodes[1].error);
  expect(failed).toBe('The worker of "echo" must return { data }, but returned "done".');
});

scenario(
  'a workflow lists ids, and a malformed query fails instead of being retried',
  async ({ worker, client, ids }) => {
    await worker({ workflows: { find: (query: string) => listWorkflowIds(query).catch(({ message }) => message) } });
    const options = ids();
    expect(await client.workflow.execute('find', { ...options, args: ["WorkflowType = 'find'"] })).toEqual([
      options.workflowId,
    ]);
    expect(await client.workflow.execute('find', { ...ids(), args: ['WorkflowType ='] })).toContain(
      'The query is invalid',
    );
  },
);

scenario('odd replies, signals and times neither pause a job nor run its worker again', async ({ deploy, client }) => {
  const calls: string[] = [];
  const replies = {
    unstorable: { data: { call: () => {} } },
    unstorablePending: { status: 'pending', data: { call: () => {} } },
    noJson: { status: 'error', data: { error: 1n } },
    fine: {},
  };
  const app = await deploy(
    `
- subscribes: go
  expire: 1e300
  activities:
    t: { type: trigger, persist: '{$self.input.data.persist}', stats: { id: '{$self.input.data.id}' } }
    w: { type: worker, topic: odd }
    h: { type: hook, sleep: 1e300 }
  transitions: { t: [{ to: w }], w: [{ to: h, conditions: { code: 200 } }] }`,
    { odd: ({ metadata: { jid } }) => (calls.push(jid), replies[jid]) },
  );
  for (const id of ['unstorable', 'unstorablePending', 'noJson'])
    expect((await rejection(app.run('go', { id }))).code).toBe(500);

  await app.run('go', { id: 'fine', persist: true });
  await eventually(async () => (await app.getDiagram('fine')).nodes[2].state === 'running');
  for (const name of ['reply', 'probe', 'evict', 'unindex'])
    await client.workflow.getHandle('shop:fine').signal(`__jetmesh_${name}`);
  expect(await app.getStatus('fine')).toBe(1);
  await app.interrupt('go', 'fine', { reason: 7, code: 'x' } as never);
  expect(JSON.parse((await app.ended('fine')).metadata.err!)).toEqual({ message: '7', code: 410, job_id: 'fine' });
  expect(calls).toEqual(Object.keys(replies));
});
