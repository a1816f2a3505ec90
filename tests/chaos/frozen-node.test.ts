import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test, vi } from 'vitest';
import { INBOX_LEASE_MS } from '../../src/storage/inboxes';
import { openSite, taskQueue } from '../drills/site';
import { startProxy } from '../support/proxy';
import { stage } from '../support/stage.mjs';

const staged = stage('drills');
afterAll(staged.remove);

test.concurrent(
  'a node frozen past its lease commits nothing stale, and begins no recorded activity (G2, G4)',
  async ({ onTestFinished }) => {
    const site = await openSite(staged.dir);
    const proxy = await startProxy(site.server.port);
    onTestFinished(() => (proxy.stop(), site.close()));
    const start = (workflowId: string, ...args: [isLocal: boolean, pauseMs: number, workMs: number]) =>
      site.client.workflow.start('stepAfterPause', { taskQueue, workflowId, args });
    const until = (type: string, ...handles: Awaited<ReturnType<typeof start>>[]) =>
      vi.waitFor(
        async () => {
          const histories = await Promise.all(handles.map((handle) => handle.fetchHistory()));
          for (const { events } of histories) expect(events.map((event) => event.type)).toContain(type);
          return histories;
        },
        { timeout: 40_000, interval: 20 },
      );

    // Two attempts are under way when it freezes, and end as soon as it thaws.
    const frozen = await site.addNode({ address: proxy.address, namespaceOptions: { activityLease: '3s' } });
    const running = await Promise.all([start('running', false, 0, 5_000), start('running-locally', true, 0, 5_000)]);
    await site.untilBegun(2);
    // A commit allows it to begin a third, and it reads the server's answer only after the thaw.
    const allowed = await start('allowed', true, 1_000, 0);
    // A query is answered only after the first turn has sent its alarm.
    await allowed.query('__stack_trace');
    proxy.deafen();
    await until('activityScheduled', allowed);
    frozen.freeze();
    proxy.mend();

    const heir = await site.addNode();
    const handles = [...running, allowed, await start('queued', false, 0, 0)];
    const histories = await until('activityClosed', ...handles);
    await heir.kill('SIGTERM');
    const begins = await site.begins();

    frozen.thaw();
    expect(await site.client.workflow.execute('echo', { taskQueue, workflowId: 'awake', args: [1] })).toBe(1);
    expect(await frozen.kill('SIGTERM')).toBe(0);
    expect(await site.begins()).toEqual(begins);
    expect(await until('activityClosed', ...handles)).toEqual(histories);

    await site.addNode();
    await Promise.all(handles.map((handle) => handle.signal('go')));
    expect(await Promise.all(handles.map((handle) => handle.result()))).toHaveLength(4);
    expect(await site.begins()).toEqual(begins);
  },
);

test.concurrent(
  'a node that is given its own anchor again still leaves one when it dies (G5)',
  async ({ onTestFinished }) => {
    const site = await openSite(staged.dir);
    onTestFinished(site.close);
    const node = await site.addNode();
    const handle = await site.client.workflow.start('inLocalActivity', { taskQueue, workflowId: 'anchored' });
    await site.untilBegun(1);
    async function deliveries() {
      const [{ stream_detail: streams }] = (await site.monitor('jsz?consumers=true')).account_details;
      const consumers = streams.flatMap((stream) => stream.consumer_detail ?? []);
      return consumers.reduce((sum, { delivered }) => sum + delivered.consumer_seq, 0);
    }

    node.freeze();
    const before = await deliveries();
    await sleep(INBOX_LEASE_MS + 500);
    node.thaw();
    await vi.waitFor(async () => expect(await deliveries()).toBeGreaterThan(before), { timeout: 30_000 });
    // A query is answered only after the turn that the letter has brought.
    await handle.query('__stack_trace');
    await node.kill();

    await site.addNode();
    await handle.result();
    expect((await site.begins()).map(({ attempt }) => attempt)).toEqual([1, 2]);
  },
);
