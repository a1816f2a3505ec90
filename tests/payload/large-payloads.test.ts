import { createHash, randomBytes } from 'node:crypto';
import { activityInfo, heartbeat } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, vi } from 'vitest';
import { latch, rejection } from '../support/mesh';
import { call, useScenes } from '../support/scene';

const { scenario } = useScenes();
const signalled = (name) => new Promise((resolve) => wf.setHandler(wf.defineSignal<any>(name), resolve));
const MIB = 1024 * 1024;
// Each hop copies the payload several times, which takes a slow machine a while.
vi.setConfig({ testTimeout: 180_000 });

for (const mebibytes of [1, 20]) {
  scenario(`${mebibytes} MiB fits in an argument, signal, query, heartbeat and result`, async ({ launch }) => {
    const data = new Uint8Array(randomBytes(mebibytes * MIB));
    const resumed = latch();
    const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
    async function resume(given) {
      if (activityInfo().attempt > 1) return activityInfo().heartbeatDetails;
      heartbeat(given);
      throw new Error('again');
    }
    async function main(given) {
      const echoed = await call().resume(given);
      wf.setHandler(wf.defineQuery<any, any>('pick'), (asked) => (asked.length === echoed.length ? echoed : null));
      await call().announce();
      return signalled('end');
    }
    const handle = await launch(main, { activities: { resume, announce: () => resumed.open() } }, { args: [data] });
    await resumed.opened;
    expect(digest(await handle.query('pick', data))).toBe(digest(data));
    await handle.signal('end', data);
    expect(digest(await handle.result())).toBe(digest(data));
  });
}

scenario('a payload over 64 MiB is refused', async ({ start, run }) => {
  const huge = new Uint8Array(64 * MIB + 1);
  expect((await rejection(start('any', { args: [huge] }))).message).toMatch(/args\[0\].*64 MiB/);
  const main = () => call({ retry: { maximumAttempts: 1 } }).make();
  expect((await rejection(run(main, { activities: { make: () => huge } }))).cause.cause.message).toMatch(/64 MiB/);
});
