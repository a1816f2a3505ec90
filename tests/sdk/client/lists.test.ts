// Every list pages in one way, and every description gives its times in one way: in code, over HTTP and in commands.
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { type Client, InvalidQueryError, type PageOptions } from 'jetmesh';
import { Calls } from 'jetmesh/call';
import { bundleWorkflowCode } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { recordNode } from '../../../src/quorum/nodes';
import { serveApi } from '../../mesh-node/http/support';
import { all } from '../../support/lists';
import { type TestMesh, useServer } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../../support/processes';
import { eventually } from '../../support/scene';

const mesh = useServer();
const NAMES = ['a', 'b', 'c', 'd', 'e'];
const workflows = {
  ask: (priority: number) => wf.escalate({ role: 'ops', priority, timeout: '1h' }),
  stuck: () => wf.proxyActivities({ startToCloseTimeout: '1m' }).held(),
};
const cleanUps: (() => unknown)[] = [];
let m: TestMesh;
let client: Client;
let calls: Calls;

function fileLetter({ client: { core }, taskQueue }: TestMesh, name: string, kind: 'start' | 'task'): Promise<void> {
  const letter = { kind, taskQueue, reason: name, atMs: Date.now(), key: taskQueue, body: Buffer.from('{') };
  return core.call((call) => call.mesh.deadLetters.file(name, letter));
}

// The tests only read, so they share one namespace with five of everything.
beforeAll(async () => {
  m = await mesh({}, (cleanUp) => void cleanUps.push(cleanUp as () => unknown));
  ({ client } = m);
  calls = new Calls(client);
  cleanUps.unshift(() => calls.close());
  const { taskQueue, namespace: stream } = m;
  await m.worker({ workflows, activities: { held: async () => {} } });
  await calls.connect('user', () => 1, {
    logger: { log() {}, trace() {}, debug() {}, info() {}, warn() {}, error() {} },
  });
  const nats = await connect({ servers: m.address });
  await (await jetstreamManager(nats)).streams.add({ name: stream, subjects: [`${stream}.>`] });
  await nats.close();
  for (const [index, name] of NAMES.entries()) {
    await client.workflow.start('ask', { taskQueue, workflowId: name, args: [index % 2], entity: { kind: 'asker' } });
    await client.workflow.getHandle('a').signal('noise');
    await client.schedule.create({
      scheduleId: name,
      spec: { intervals: [{ every: '1000 days' }] },
      action: { type: 'startWorkflow', workflowType: 'ask', taskQueue },
    });
    await client.triggers.create({ name, stream, taskQueue, workflowId: '{subject.2}', workflowType: 'ask' });
    await fileLetter(m, name, 'start');
    await fileLetter(m, `${name}-task`, 'task');
    await calls.call('user', [], { id: name, ttl: '1h', document: { name } });
  }
  for (const name of ['x', 'y', 'z']) await client.quorum.prepare(name);
  await eventually(async () => (await client.escalations.count()) === NAMES.length);
}, 120_000);

afterAll(async () => {
  for (const cleanUp of cleanUps) await cleanUp();
});

interface Lister {
  list(options: any): AsyncIterable<any>;
  listPage(options: any): Promise<any>;
}

interface Row {
  name: string;
  lister(): Lister;
  filter?: Record<string, string>;
  /** The page's member that holds the items, and the items' member that tells them apart. */
  key: string;
  id: string;
  route?: string;
  routeKey?: string;
  command?: string[];
}

const ASKERS = "WorkflowType = 'ask'";
// prettier-ignore
const LISTS: Row[] = [
  { name: 'runs', lister: () => client.workflow, filter: { query: ASKERS }, key: 'runs', id: 'workflowId', route: '/workflows', routeKey: 'workflows', command: ['list', '--query', ASKERS] },
  { name: 'schedules', lister: () => client.schedule, key: 'schedules', id: 'scheduleId', route: '/schedules', command: ['schedule', 'list'] },
  { name: 'dead letters', lister: () => client.deadLetters, key: 'deadLetters', id: 'id', route: '/dead-letters' },
  { name: 'dead letters of a kind', lister: () => client.deadLetters, filter: { kind: 'start' }, key: 'deadLetters', id: 'id', route: '/dead-letters', command: ['dlq', 'list', '--kind', 'start'] },
  { name: 'escalations', lister: () => client.escalations, filter: { role: 'ops' }, key: 'escalations', id: 'id', route: '/escalations' },
  { name: 'entities', lister: () => client.entities, filter: { kind: 'asker' }, key: 'entities', id: 'workflowId', route: '/entities', command: ['entity', 'find', '--kind', 'asker'] },
  { name: 'audit entries', lister: () => client.audit, filter: { action: 'trigger' }, key: 'entries', id: 'id', route: '/audit', command: ['audit', '--action', 'trigger'] },
  { name: 'triggers', lister: () => client.triggers, key: 'triggers', id: 'name', route: '/triggers', command: ['trigger', 'list'] },
  { name: 'task queues', lister: () => client.taskQueues, key: 'taskQueues', id: 'name', route: '/task-queues', command: ['queue', 'list'] },
  { name: 'records of calls', lister: () => ({ list: (options) => calls.list('user', options), listPage: (options) => calls.listPage('user', options) }), key: 'records', id: 'id' },
];

/** The ids on each page, two to a page. */
async function walk(key: string, id: string, read: (options: PageOptions) => Promise<any>): Promise<unknown[][]> {
  const pages: unknown[][] = [];
  let pageToken: string | undefined;
  do {
    const page = await read({ pageSize: 2, ...(pageToken && { pageToken }) });
    pages.push(page[key].map((item: any) => item[id]));
    pageToken = page.nextPageToken;
  } while (pageToken && pages.length < 50);
  return pages;
}

function inPairs(ids: unknown[]): unknown[][] {
  return ids.flatMap((_, index) => (index % 2 === 0 ? [ids.slice(index, index + 2)] : []));
}

function queryOf(options: object): URLSearchParams {
  return new URLSearchParams(options as Record<string, string>);
}

/** Holds every time in `value` to the rule, and gives their names. A time in ms may only stand beside its replacement. */
function timesIn(value: any, form: 'code' | 'json'): string[] {
  const REPLACEMENTS: Record<string, string> = {
    startedAtMs: 'startTime',
    lastSeenAtMs: 'lastSeenTime',
    expiresAtMs: 'expirationTime',
    deployedAtMs: 'deployedTime',
    atMs: 'time',
  };
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries<any>(value).flatMap(([name, member]) => {
    if (member === undefined || /searchAttributes$|^raw$/i.test(name)) return [];
    if (/(^a|A)tMs$|^nowMs$/.test(name)) expect(+new Date(value[REPLACEMENTS[name]]), name).toBe(member);
    if (!/^(time|since)$|(Times?|At)$/.test(name)) return timesIn(member, form);
    for (const time of [member].flat()) {
      expect(time, name).toEqual(form === 'code' ? expect.any(Date) : new Date(time).toISOString());
      expect(+new Date(time), name).toBeGreaterThan(Date.UTC(2020));
    }
    return [name];
  });
}

describe.each(LISTS)('the list of $name', ({ lister, filter, key, id, route, routeKey = key, command }) => {
  const whole = async () => (await lister().listPage({ ...filter }))[key].map((item: any) => item[id]);

  test('gives the same items in one page, in several, and by iterating', async () => {
    const ids = await whole();
    expect(new Set(ids).size).toBeGreaterThanOrEqual(NAMES.length);
    expect(await walk(key, id, (page) => lister().listPage({ ...filter, ...page }))).toEqual(inPairs(ids));
    const items = await all(lister().list({ ...filter, pageSize: 2 }));
    expect(items.map((item) => item[id])).toEqual(ids);
    expect((await lister().listPage({ ...filter, pageSize: ids.length })).nextPageToken).toBeUndefined();
    timesIn(items, 'code');
  });

  test("refuses a bad page size, and another list's token", async () => {
    const other = key === 'schedules' ? client.triggers : client.schedule;
    const { nextPageToken } = await other.listPage({ pageSize: 1 });
    for (const pageToken of [nextPageToken, 'nonsense'])
      await expect(lister().listPage({ pageToken })).rejects.toThrow(InvalidQueryError);
    await expect(lister().listPage({ pageSize: 0 })).rejects.toThrow('pageSize must be a whole number');
    await expect(all(lister().list({ pageSize: 1.5 }))).rejects.toThrow('pageSize must be a whole number');
  });

  if (route)
    test('has the same pages over HTTP', async () => {
      const http = await serveApi(client);
      const read = (page: PageOptions) => http.get(`${route}?${queryOf({ ...filter, ...page })}`);
      expect(await walk(routeKey, id, read)).toEqual(inPairs(await whole()));
      expect((await http.ask('GET', `${route}?pageToken=nonsense`)).status).toBe(400);
      timesIn(await read({}), 'json');
    });

  if (command)
    test("goes on from the client's token in a command, and back again", async () => {
      const ids = await whole();
      const { nextPageToken } = await lister().listPage({ ...filter, pageSize: 1 });
      const flags = ['--json', '--limit', '2', '--page-token', nextPageToken];
      const { stdout, stderr } = await jetmesh([...command, ...flags], {
        env: { ...envOf(m), JETMESH_TASK_QUEUE: undefined },
      });
      expect(JSON.parse(stdout).map((item: any) => item[id])).toEqual(ids.slice(1, 3));
      const rest = await lister().listPage({ ...filter, pageToken: /--page-token (\S+)/.exec(stderr)![1] });
      expect(rest[key].map((item: any) => item[id])).toEqual(ids.slice(3));
      timesIn(JSON.parse(stdout), 'json');
    });
});

test("a run's history pages in the same way over HTTP", async () => {
  const http = await serveApi(client);
  const path = '/workflows/a/history';
  const pages = await walk('events', 'eventId', (page) => http.get(`${path}?${queryOf(page)}`));
  expect(pages.length).toBeGreaterThan(2);
  expect(pages.flat()).toEqual(pages.flat().map((_, index) => index + 1));
  const { next, nextPageToken } = await http.get(`${path}?limit=2`);
  expect(next).toBe(2);
  expect((await http.ask('GET', `${path}?pageToken=${nextPageToken}&runId=other`)).status).toBe(400);
});

test.each(['deadLetters', 'escalations'] as const)('%s.list() can still be awaited, with a limit', async (key) => {
  const lister: Lister & { list(options?: object): Promise<unknown[]> } = client[key];
  const items = (await lister.listPage({}))[key];
  expect(lister.list()).toBeInstanceOf(Promise);
  expect([await lister.list(), await lister.list({ limit: 3 })]).toEqual([items, items.slice(0, 3)]);
  const list = lister.list({ pageSize: 2 });
  expect([await all(list), await all(list)]).toEqual([items, items]);
  await expect(lister.list({ limit: 0 })).rejects.toThrow('limit must be a whole number');
});

test.each([{}, { kind: 'start' } as const])('removing dead letters while iterating skips none: %j', async (filter) => {
  const own = await mesh();
  for (const name of NAMES) await fileLetter(own, name, 'start');
  const reasons: string[] = [];
  for await (const { id, reason } of own.client.deadLetters.list({ ...filter, pageSize: 2 })) {
    reasons.push(reason);
    await own.client.deadLetters.ack(id);
  }
  expect(reasons).toEqual(NAMES);
});

test('every description gives its times as Dates in code, and in ISO 8601 over HTTP', async () => {
  const { quorum, workflow } = client;
  const http = await serveApi(client);
  const folder = scratchFolder({ 'workflows.js': 'export async function other() {}' });
  const workflowBundle = await bundleWorkflowCode({ workflowsPath: `${folder}/workflows.js` });
  const deployed = await quorum.deploy({ version: 'v1', workflowBundle });
  await quorum.throttle({ activity: 'held', rate: 5 });
  await quorum.throttle({ activity: 'held', pause: true, expiresIn: '1h' });
  const stuck = await workflow.start('stuck', { taskQueue: m.taskQueue, workflowId: 'stuck' });
  await eventually(async () => JSON.stringify(await stuck.describe()).includes('"cause":"throttle"'));
  const [{ id: letter }] = await all(client.deadLetters.list());
  const [{ id: escalation }] = await all(client.escalations.list());
  const gone = {
    id: 'gone',
    identity: 'gone',
    host: 'h',
    pid: 1,
    roles: [],
    taskQueues: ['x'],
    startedAtMs: Date.now(),
  };
  await client.core.call((call) => recordNode(call.mesh, gone, true));

  const rows: [Promise<unknown> | undefined, string, string[]][] = [
    [stuck.describe(), '/workflows/stuck', ['startTime', 'scheduledTime', 'expirationTime']],
    [client.schedule.getHandle('a').describe(), '/schedules/a', ['createdAt', 'nextActionTimes']],
    [client.deadLetters.get(letter), `/dead-letters/${letter}`, ['time']],
    [client.escalations.get(escalation), `/escalations/${escalation}`, ['createdTime', 'expirationTime']],
    [client.triggers.listPage(), '/triggers', ['createdTime']],
    [client.audit.listPage(), '/audit', ['time']],
    [quorum.rollCall(), '/nodes', ['startTime', 'currentTime', 'lastSeenTime', 'expirationTime']],
    [quorum.throttles(), '/throttle', ['expirationTime']],
    [quorum.versions(), '/versions', ['deployedTime']],
    [Promise.resolve(deployed), '/deployments', ['deployedTime']],
    [undefined, '/throttle', ['returnTime']],
    [undefined, '/doctor', ['checkedTime']],
  ];
  await Promise.all(
    rows.map(async ([described, route, names]) => {
      if (described) expect(timesIn(await described, 'code'), route).toEqual(expect.arrayContaining(names));
      expect(timesIn(await http.get(route), 'json'), route).toEqual(expect.arrayContaining(names));
    }),
  );
  const [{ data }] = await (await http.listen('/events/mesh')).until(() => true);
  expect(timesIn(data, 'json')).toContain('time');
});

test('the OpenAPI document marks the older forms as deprecated', async () => {
  const { paths, components } = await (await serveApi(client)).get('/openapi.json');
  for (const path of ['/dead-letters', '/escalations', '/schedules', '/workflows/{id}/history'])
    expect(
      paths[path].get.parameters.find((it: any) => it.name === 'limit'),
      path,
    ).toMatchObject({ deprecated: true });
  expect(components.schemas.Throttle.properties.expiresAtMs).toMatchObject({ deprecated: true });
});
