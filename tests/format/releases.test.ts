import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Connection, startServer, Worker } from 'jetmesh';
import { DefaultLogger } from 'jetmesh/worker';
import { describe, expect, test, type TestContext } from 'vitest';
import { readBackup } from '../../mesh-node/backup/file';
import { restore } from '../../mesh-node/backup/restore';
import { workerOptions } from '../../src/libraries/call/worker-options';
import { ROOT } from '../support/processes';
import { finish } from './scene/finish';
import { finishFormat2, USERS_STREAM } from './scene/format-2';
import { codeOf, functionsOf, namespace, startNodes } from './scene/nodes';

const RELEASES = join(__dirname, 'releases');
const YEAR_MS = 365 * 86_400_000;

async function serverFor({ onTestFinished }: TestContext, tarball?: string, ...only: string[]) {
  const dataDir = mkdtempSync(join(tmpdir(), 'jetmesh-test-'));
  onTestFinished(() => rmSync(dataDir, { recursive: true, force: true, maxRetries: 5 }));
  if (tarball) execFileSync('tar', ['-xzf', tarball, '-C', dataDir, ...only]);
  const server = await startServer({ dataDir, sync: false });
  onTestFinished(() => server.stop());
  return server.address;
}

async function finishAll({ onTestFinished }: TestContext, address: string, isFormat1: boolean) {
  const nodes = await startNodes(address, 'now');
  onTestFinished(() => nodes.stop());
  if (!isFormat1) await finishFormat2(nodes);
  await finish(nodes);
  expect(nodes.logs.filter(({ level }) => level === 'ERROR')).toEqual([]);
  expect((await nodes.client.repair({ dryRun: true })).findings).toEqual([]);
}

test('the data of this version is saved', () => {
  expect(readdirSync(RELEASES)).toContain(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).version);
});

describe.each(readdirSync(RELEASES))('what %s stored', (release) => {
  const file = (name: string) => join(RELEASES, release, name);
  const isFormat1 = release === '0.1.0';

  test.concurrent("opens from the server's folder, and every run finishes", async (context) => {
    await finishAll(context, await serverFor(context, file('data.tar.gz')), isFormat1);
  });

  test.concurrent('is restored from its backup, and every run finishes', async (context) => {
    // A backup holds none of the user's own streams, so the one that a trigger reads comes from the folder.
    const own = isFormat1 ? [] : [file('data.tar.gz'), `jetstream/$G/streams/${USERS_STREAM}`];
    const address = await serverFor(context, ...own);
    const connection = await Connection.connect({ address });
    const { repair } = await restore(connection, namespace, file('backup')).finally(() => connection.close());
    expect(repair.counts).not.toHaveProperty('damaged');
    await finishAll(context, address, isFormat1);
  });

  test('will not expire under these tests', async () => {
    const fleeting = new Set<string>();
    for await (const frame of readBackup(file('backup'))) {
      if (frame.kind === 'stream') expect(frame.config.max_age / 1e6 || Infinity).toBeGreaterThan(50 * YEAR_MS);
      if (frame.kind !== 'entries') continue;
      for (const { key, ttlMs = Infinity } of frame.entries) if (ttlMs < 50 * YEAR_MS) fleeting.add(key.split('.')[0]);
    }
    expect([...fleeting]).toEqual(['node']);
  });

  const { bundles, histories } = JSON.parse(gunzipSync(readFileSync(file('histories.json.gz'))).toString());
  const logger = new DefaultLogger('ERROR');

  function codeFor({ spec: { taskQueue }, version }) {
    if (version) return { workflowBundle: { code: bundles[version] } };
    const topic = /^call:(.+)/.exec(taskQueue)?.[1];
    return topic ? workerOptions(topic, ...functionsOf('now')[topic]) : codeOf('now', taskQueue);
  }

  test('replays, the built-in workflows included', async () => {
    const builtIn = ['__jetmesh_schedule', 'shop:order.open', 'call:price', 'call:account', 'call.cron', 'call.join'];
    expect(histories.map(({ events }) => events[0].spec.workflowType)).toEqual(
      expect.arrayContaining([...builtIn, 'checkout', 'refund', 'helper', 'pinned', 'tour']),
    );
    for (const history of histories) {
      const replaying = Worker.runReplayHistory({ ...codeFor(history.events[0]), logger }, history);
      await expect(replaying, history.workflowId).resolves.toBeUndefined();
    }
  });

  test.each(['__jetmesh_schedule:once', 'shop:order', 'cron:price:twice', 'checkout', 'helper'])(
    'would not replay if %s did one thing more',
    async (workflowId) => {
      const history = histories.find((each) => each.workflowId === workflowId);
      const last = history.events.findLastIndex(({ type }) => /^(timerStarted|activityScheduled|closed)$/.test(type));
      const shorter = { ...history, events: history.events.toSpliced(last, 1) };
      await expect(Worker.runReplayHistory({ ...codeFor(history.events[0]), logger }, shorter)).rejects.toThrow(
        /no longer matches/,
      );
    },
  );
});
