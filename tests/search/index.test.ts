import { cpSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServer } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import Libsql from 'libsql';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { all } from '../support/lists';
import { openMesh, type TestMesh, useServer } from '../support/mesh';
import { scratchFolder } from '../support/processes';
import { filesHold, idsOf } from './support';

const mesh = useServer();
const SORTED = 'ORDER BY WorkflowId';

async function start({ client, taskQueue }: TestMesh, workflowIds: Iterable<string>) {
  const one = (workflowId: string) =>
    client.workflow.start('wait', { taskQueue, workflowId, searchAttributes: { Own: [workflowId] } });
  return Promise.all(Array.from(workflowIds, one));
}

/** With one shard, so that a test knows which bucket it is harming. */
async function withOneShard(m: TestMesh) {
  return (await m.connection.openMesh(m.namespace, { shards: 1 })).store.bucket('state_0');
}

function fileIn(folder: string) {
  return join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.db'))!,
  );
}

describe('the index file', () => {
  async function cached(count = 5) {
    const cacheDir = scratchFolder();
    const m = await mesh({ search: { cacheDir } });
    await start(
      m,
      Array.from({ length: count }, (_, index) => `run-${index}`),
    );
    const whole = await all(m.client.workflow.list());
    expect(whole).toHaveLength(count);
    return { ...m, cacheDir, whole, another: () => mesh({ namespace: m.namespace, search: { cacheDir } }) };
  }

  test('comes back whole when it is deleted, under a running client and before a new one', async () => {
    const { client, cacheDir, whole, another } = await cached(1_200);
    rmSync(cacheDir, { recursive: true });
    expect(await all(client.workflow.list())).toEqual(whole);
    rmSync(fileIn(cacheDir));
    const next = (await another()).client;
    expect(await all(next.workflow.list())).toEqual(whole);
    expect(await idsOf(next, `Own = 'run-77'`)).toEqual(['run-77']);
    expect((await client.workflow.count()).count).toBe(1_200);
    expect(statSync(fileIn(cacheDir)).mode & 0o077).toBe(0);
  });

  test('spares the next client from reading the runs again', async () => {
    const { another, whole } = await cached();
    const next = await another();
    const { store } = await next.connection.openMesh(next.namespace);
    const scans = [0, 1, 2, 3].map((shard) => vi.spyOn(store.bucket(`state_${shard}`), 'scan'));
    expect(await all(next.client.workflow.list())).toEqual(whole);
    expect(scans.flatMap((scan) => scan.mock.calls)).toEqual([]);
  });

  const change = (statement: string) => (path: string) => {
    const db = new Libsql(path);
    db.exec(statement);
    db.close();
  };
  test.each<[string, (path: string) => void]>([
    ['is not a database', (path) => ['', '-wal'].forEach((end) => writeFileSync(path + end, 'rubbish'.repeat(999)))],
    ['has another schema', change('PRAGMA user_version = 99')],
    ['lacks a table', change('DROP TABLE shards')],
    ['has a row that cannot be read', change(`UPDATE runs SET body = x'c1'`)],
  ])('is made again if it %s', async (_, harm) => {
    const { cacheDir, whole, namespace } = await cached();
    // A copy, which no client has open.
    const copy = scratchFolder();
    cpSync(cacheDir, copy, { recursive: true, filter: (path) => !path.endsWith('-shm') });
    harm(fileIn(copy));
    expect(await all((await mesh({ namespace, search: { cacheDir: copy } })).client.workflow.list())).toEqual(whole);
    const db = new Libsql(fileIn(copy));
    expect(
      db.prepare('SELECT count(*) FROM runs, shards WHERE shards.shard >= 0 AND length(body) > 1').raw().all(),
    ).toEqual([[5 * 4]]);
    db.close();
  });

  test('is done without if it cannot be made, or a frozen process holds its lock', async () => {
    const m = await cached();
    const blocked = await mesh({ namespace: m.namespace, search: { cacheDir: join(fileIn(m.cacheDir), 'below') } });
    expect(await all(blocked.client.workflow.list())).toEqual(m.whole);

    const frozen = new Libsql(fileIn(m.cacheDir));
    onTestFinished(() => void frozen.close());
    frozen.exec('BEGIN IMMEDIATE');
    await start(m, ['late']);
    expect((await m.client.workflow.count()).count).toBe(6);
  });

  test('is shared by clients that write to it at once', async () => {
    const first = await cached();
    const search = async (m: TestMesh, name: number) => {
      for (let round = 1; round <= 6; round++) {
        await start(m, [`${name}-${round}`]);
        expect(await idsOf(m.client, `Own STARTS_WITH '${name}-'`)).toHaveLength(round);
      }
    };
    await Promise.all([first, await first.another(), await first.another()].map(search));
    expect((await first.client.workflow.count()).count).toBe(5 + 18);
  });

  test('holds a memo as its codec left it, and a client without the codec still lists the run', async () => {
    const cacheDir = scratchFolder();
    const dataConverter = {
      payloadCodecs: [new AesGcmCodec({ keys: { one: Buffer.alloc(32, 1) }, currentKeyId: 'one' })],
    };
    const { client, namespace, taskQueue } = await mesh({ search: { cacheDir }, dataConverter });
    await client.workflow.start('wait', { taskQueue, workflowId: 'plain-id', memo: { card: 'top-secret' } });
    expect(await all(client.workflow.list())).toMatchObject([{ memo: { card: 'top-secret' } }]);
    expect([filesHold(cacheDir, 'plain-id'), filesHold(cacheDir, 'top-secret')]).toEqual([true, false]);
    const keyless = await mesh({ namespace, search: { cacheDir } });
    expect(await all(keyless.client.workflow.list())).toMatchObject([{ workflowId: 'plain-id', memo: undefined }]);
  });
});

describe('the index follows', () => {
  test('the end of the retention', async () => {
    const { client, worker, ids } = await mesh();
    await worker({ workflows: { async quick() {} }, namespaceOptions: { retention: '2s' } });
    const handle = await client.workflow.start('quick', ids());
    await handle.result();
    const [row] = await all(client.workflow.list());
    // On a slow machine it may be gone already, but never early.
    if (!row)
      expect(
        await handle.describe().then(
          ({ closeTime }) => Date.now() - +closeTime!,
          () => 2_000,
        ),
      ).toBeGreaterThanOrEqual(2_000);
    await expect
      .poll(() => handle.describe().catch(({ name }) => name), { timeout: 30_000 })
      .toBe('WorkflowNotFoundError');
    expect(await idsOf(client)).toEqual([]);
  });

  test('a purge of an old record or a new one, and damage', async () => {
    const m = await mesh();
    const bucket = await withOneShard(m);
    for (const workflowId of 'abcdefg') await start(m, workflowId);
    expect(await idsOf(m.client, SORTED)).toEqual([...'abcdefg']);
    await bucket.purge('head.a');
    expect(await idsOf(m.client, SORTED)).toEqual([...'bcdefg']);
    await bucket.purge('head.g');
    expect(await idsOf(m.client, SORTED)).toEqual([...'bcdef']);
    await bucket.write('head.b', Buffer.from('rubbish'));
    await start(m, 'h');
    expect(await idsOf(m.client, SORTED)).toEqual([...'cdefh']);
  });

  test('a bucket that was deleted, and has since grown past where it was', async () => {
    const m = await mesh();
    const bucket = await withOneShard(m);
    await start(m, 'ab');
    expect(await idsOf(m.client, SORTED)).toEqual([...'ab']);
    await bucket.destroy();
    await start(m, 'cde');
    expect(await idsOf(m.client, SORTED)).toEqual([...'cde']);
  });

  test.each([
    ['behind the index', ''],
    ['ahead of it again', 'uvwxyz'],
  ])('a server restored from an older copy of its disk, %s', async (_, later) => {
    const [cacheDir, dataDir, backup] = [scratchFolder(), scratchFolder(), scratchFolder()];
    const session = async (folder: string, work: (m: TestMesh) => Promise<unknown>) => {
      const server = await startServer({ dataDir: folder });
      try {
        const m = await openMesh(server.address, { namespace: 'kept', search: { cacheDir } });
        await withOneShard(m);
        await work(m);
        await m.connection.close();
      } finally {
        await server.stop();
      }
    };
    await session(dataDir, (m) => start(m, 'ab'));
    cpSync(dataDir, backup, { recursive: true });
    await session(dataDir, async (m) => {
      await start(m, 'cd');
      await m.client.workflow.getHandle('a').terminate();
      expect(await idsOf(m.client, `CloseTime IS NULL ${SORTED}`)).toEqual([...'bcd']);
    });
    await session(backup, async (m) => {
      await start(m, later);
      expect(await idsOf(m.client, `CloseTime IS NULL ${SORTED}`)).toEqual([...`ab${later}`]);
    });
    expect(readdirSync(cacheDir).filter((name) => name.endsWith('.db'))).toHaveLength(1);
  });
});
