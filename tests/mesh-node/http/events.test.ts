import * as wf from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { useServer } from '../../support/mesh';
import { type SentEvent, serveApi } from './support';

const mesh = useServer();

const workflows = {
  /** Writes as many events as each signal says, and ends at a 0. */
  async scribe() {
    let isDone = false;
    wf.setHandler(wf.defineSignal<[number]>('write'), (count) => {
      for (let index = 0; index < count; index++) wf.sideEffect(() => index);
      isDone = count === 0;
    });
    await wf.condition(() => isDone);
    return 'done';
  },
  async countdown(left: number): Promise<string> {
    return left === 0 ? 'lift-off' : wf.continueAsNew(left - 1);
  },
};

async function setUp(options = {}) {
  const own = await mesh();
  await own.worker({ workflows });
  const handle = await own.client.workflow.start('scribe', { workflowId: 's', taskQueue: own.taskQueue });
  return { ...own, handle, http: await serveApi(own.client, options) };
}

const idsOf = (seen: SentEvent[]) =>
  seen.flatMap(({ event, data }) => (event === 'history' ? data.events.map(({ eventId }: any) => eventId) : []));
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const reaches = (length: number) => (seen: SentEvent) => seen.event === 'state' && seen.data.historyLength >= length;

test('a follower that comes back with Last-Event-ID gets no gap and no repeat', async () => {
  const { http, handle } = await setUp();
  const first = await http.listen('/workflows/s/events');
  await handle.signal('write', 3);
  const before = await first.until(reaches(6));
  first.leave();
  await handle.signal('write', 2);

  const second = await http.listen('/workflows/s/events', { headers: { 'last-event-id': before.at(-1)!.id! } });
  await handle.signal('write', 0);
  const after = await second.until();

  expect(idsOf([...before, ...after])).toEqual(upTo((await handle.describe()).historyLength));
  expect(after.slice(-2)).toMatchObject([{ event: 'state', data: { result: 'done' } }, { event: 'end' }]);
  expect((await http.ask('GET', '/workflows/nobody/events')).status).toBe(404);
});

test('a follower can go on through continue-as-new, and do without the history', async () => {
  const { http, client, taskQueue } = await setUp();
  const handle = await client.workflow.start('countdown', { workflowId: 'n', taskQueue, args: [2] });
  await handle.result();
  const path = `/workflows/n/events?history=false&runId=${handle.firstExecutionRunId}`;
  const statuses = async (path: string) =>
    (await (await http.listen(path)).until()).map(({ event, data }) => data.status ?? event);

  expect(await statuses(path)).toEqual(['CONTINUED_AS_NEW', 'end']);
  expect(await statuses(`${path}&followRuns=true`)).toEqual([
    'CONTINUED_AS_NEW',
    'CONTINUED_AS_NEW',
    'COMPLETED',
    'end',
  ]);
});

test('10,000 events are read from NATS once, however they are paged and followed', async () => {
  const { http, handle, client } = await setUp();
  // One at a time, so that the journal lies in more segments than one list names.
  const stream = await http.listen('/workflows/s/events');
  for (let round = 1; round <= 40; round++) await handle.signal('write', 250);
  const followed = await stream.until(reaches(10_080));
  const segmentReads = vi.spyOn((client.core.openedMesh!.runs as any).journals, 'readSegment');

  const paged: any[] = [];
  for (let after: number | undefined = 0; after !== undefined;) {
    const page = await http.get(`/workflows/s/history?after=${after}&limit=3000`);
    paged.push(...page.events);
    after = page.next;
  }
  expect(segmentReads).toHaveBeenCalledTimes(0);
  await handle.signal('write', 250);
  followed.push(...(await stream.until(reaches(10_330))));
  expect(segmentReads.mock.calls.length).toBeLessThanOrEqual(2);

  const { events } = await handle.fetchHistory();
  const brief = ({ eventId, type, atMs }: any) => `${eventId} ${type} ${atMs}`;
  expect(paged.length).toBeGreaterThan(10_000);
  expect(paged.map(brief)).toEqual(events.slice(0, paged.length).map(brief));
  expect(followed.flatMap(({ data }) => data.events ?? []).map(brief)).toEqual(events.map(brief));

  const { runs } = client.core.openedMesh!;
  const { run } = (await runs.load('s')).head;
  for (const known of [0, 1, 5_000, 7_777, 9_000, events.length - 1, events.length]) {
    const read = await runs.readEventsAfter('s', run!, known);
    expect(read.map((event, index) => ({ eventId: known + index + 1, ...event }))).toEqual(events.slice(known));
  }
});

test('subscribers are bounded, and one that leaves frees its place', async () => {
  const { http } = await setUp({ maxStreams: 2 });
  const [first, second] = [await http.listen('/workflows/s/events'), await http.listen('/events/workflows')];
  expect(await http.ask('GET', '/events/mesh')).toMatchObject({ status: 429 });

  first.leave();
  await expect.poll(async () => (await http.send('GET', '/events/mesh')).status, { timeout: 20_000 }).toBe(200);

  http.api.close();
  expect((await second.until()).map(({ event }) => event)).not.toContain('failed');
});

test('an idle stream is kept alive', async () => {
  const { http } = await setUp();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const response = await http.api.fetch(new Request('http://localhost/api/v1/workflows/s/events'));
  vi.advanceTimersByTime(15_000);
  vi.useRealTimers();
  let text = '';
  for await (const chunk of response.body!) if ((text += Buffer.from(chunk)).includes(': alive\n\n')) break;
  expect(text).toContain(': alive\n\n');
});

test('runs are listed, paged and counted, and a query is told when it changes', async () => {
  const { http, client, handle, taskQueue } = await setUp();
  const running = `query=${encodeURIComponent("ExecutionStatus = 'Running'")}`;
  const stream = await http.listen(`/events/workflows?${running}`);
  const counted = (count: number) => stream.until(({ data }) => data.count === count);
  await counted(1);
  await client.workflow.start('scribe', { workflowId: 't', taskQueue, memo: { by: 'Ada' } });
  await counted(2);

  const first = await http.get(`/workflows?${running}&pageSize=1`);
  const second = await http.get(`/workflows?${running}&pageSize=1&pageToken=${first.nextPageToken}`);
  expect([...first.workflows, ...second.workflows]).toMatchObject([
    { workflowId: 't', status: 'RUNNING', memo: { by: 'Ada' } },
    { workflowId: 's' },
  ]);
  await handle.terminate();
  expect((await counted(1)).at(-1)).toMatchObject({ event: 'changed', data: { count: 1 } });
  expect((await http.get('/workflow-count?query=GROUP+BY+ExecutionStatus')).groups).toHaveLength(2);
  for (const path of ['/workflows', '/workflow-count', '/events/workflows']) {
    const { status, body } = await http.ask('GET', `${path}?query=${'('.repeat(2_000)}`);
    expect([status, body.error.code]).toEqual([400, 'invalidQuery']);
  }
});
