// Errors from places that seldom throw must neither end the process nor lose their message.
import { defineQuery, proxyLocalActivities, setHandler } from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ROWS_PER_PAGE } from '../../src/node/activities/blocked-loop/table';
import { Heartbeats } from '../../src/node/activities/heartbeats';
import { serveMetrics } from '../../src/node/metrics/exporter';
import { Failures } from '../../src/storage/failures';
import { systemClock } from '../../src/storage/system';
import { rejection, useServer } from '../support/mesh';

const mesh = useServer();

test('a local activity whose attempt cannot be set up is tried again', async () => {
  const { client, worker, ids, logs } = await mesh();
  async function main(count: number) {
    const { one } = proxyLocalActivities({ startToCloseTimeout: '1 minute' });
    return (await Promise.all(Array.from({ length: count }, () => one()))).length;
  }
  await worker({ workflows: { main }, activities: { one: async () => 1 } });

  // The commit's attempts fill the lease thread's first page, so the next page is made as the first of them is set up.
  let pages = 0;
  const construct = (target: SharedArrayBufferConstructor, [bytes]: number[]) => {
    if (bytes > 1_000 && ++pages === 2) throw new RangeError('Array buffer allocation failed');
    return new target(bytes);
  };
  vi.stubGlobal('SharedArrayBuffer', new Proxy(SharedArrayBuffer, { construct }));
  onTestFinished(() => void vi.unstubAllGlobals());

  expect(await client.workflow.execute(main, { ...ids(), args: [ROWS_PER_PAGE] })).toBe(ROWS_PER_PAGE);
  expect(logs.filter(({ level }) => level === 'ERROR')).toMatchObject([
    { message: 'A local activity could not begin.' },
  ]);
});

test('a query says why it failed if a codec throws something other than an error', async () => {
  const { client, worker, ids } = await mesh();
  async function main() {
    setHandler(defineQuery('echo'), (value?: unknown) => value);
  }
  const codec = {
    encode: async (payloads) => payloads,
    async decode(payloads) {
      if (payloads.some(({ data }) => Buffer.from(data ?? []).includes('secret'))) throw 'The key is missing';
      return payloads;
    },
  };
  await worker({ workflows: { main }, dataConverter: { payloadCodecs: [codec] } });
  const handle = await client.workflow.start(main, ids());
  await handle.result();
  expect((await rejection(handle.query('echo', 'secret'))).message).toContain('The key is missing');
});

test('heartbeats are stored again after the write of one has failed', async () => {
  const failures = new Failures();
  const dropped = new Promise((onDropped) => failures.listen({ onDropped, onRetried() {} }));
  const host = { mesh: { clock: systemClock, failures }, heartbeatThrottle: { defaultMs: 1, maxMs: 1 } };
  const attempt = { storedHeartbeat: async () => undefined, onHeartbeat() {} };
  const store = vi.fn().mockRejectedValueOnce(new Error('Too large'));
  const heartbeats = new Heartbeats(host as never, { settings: {} } as never, attempt as never, store, true);
  onTestFinished(() => heartbeats.stop());
  attempt.onHeartbeat();
  expect(await dropped).toMatchObject({ message: 'Too large' });
  attempt.onHeartbeat();
  await vi.waitUntil(() => store.mock.calls.length === 2, 30_000);
});

test('a scrape that fails says why', async () => {
  const port = await serveMetrics({ host: '127.0.0.1', port: 0 }, () => Promise.reject(new Error('No gauge')));
  const response = await fetch(`http://127.0.0.1:${port}/metrics`);
  expect([response.status, await response.text()]).toEqual([500, 'No gauge']);
});
