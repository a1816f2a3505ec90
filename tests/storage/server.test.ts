import { mkdirSync, readdirSync, readFileSync, statfsSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer, type ServerOptions } from '../../src/storage/server/start-server';
import { bytes, eventually, natsBackend, runScript, tempDir, text } from './helpers';
import { UNHURRIED } from '../support/mesh';

async function start(options?: ServerOptions) {
  const server = await startServer(options);
  onTestFinished(() => server.stop());
  return server;
}

const bucketAt = async (address: string) => (await natsBackend({ address }).open('default')).bucket('b');
const expectGone = (pid: number) => eventually(() => expect(() => process.kill(pid, 0)).toThrow('ESRCH'));

test('takes a start from a plain client at once, on loopback', async () => {
  const { address, pid, stop } = await start();
  expect(address).toMatch(/^127\.0\.0\.1:\d+$/);
  const nats = await connect({ servers: address });
  expect(nats.info?.host).toBe('127.0.0.1');
  expect((await nats.request('jetmesh.default.start.q', '{}', UNHURRIED)).json()).toMatchObject({ seq: 1 });
  await nats.close();
  await stop();
  expect(() => process.kill(pid, 0)).toThrow('ESRCH');
});

test('keeps data in an awkward directory, through a stop and a kill', async () => {
  const dataDir = join(tempDir(), `a b'c"d $HOME`, 'é');
  const first = await start({ dataDir });
  expect(readFileSync(join(dataDir, 'nats-server.conf'), 'utf8')).toContain('sync_interval: always');
  await (await bucketAt(first.address)).write('k', bytes('kept'));
  await first.stop();
  process.kill((await start({ dataDir })).pid, 'SIGKILL');
  const third = await start({ dataDir, sync: false });
  expect(readFileSync(join(dataDir, 'nats-server.conf'), 'utf8')).not.toContain('sync_interval');
  expect(text((await (await bucketAt(third.address)).read('k'))?.value)).toBe('kept');
});

test('sets max_file_store above what it has stored, however little room is left beside that', async () => {
  const dataDir = tempDir();
  const { bavail, bsize } = statfsSync(dataDir);
  // A sparse file stands in for streams that take twice as much as is free.
  const [stored, storedBytes] = [join(dataDir, 'jetstream', 'stored'), 2 * bavail * bsize];
  mkdirSync(dirname(stored));
  writeFileSync(stored, '');
  truncateSync(stored, storedBytes);
  await (await bucketAt((await start({ dataDir })).address)).write('k', bytes('x'));
  const [, limit] = /max_file_store: (\d+)/.exec(readFileSync(join(dataDir, 'nats-server.conf'), 'utf8'))!;
  expect(Number(limit)).toBeGreaterThan(storedBytes);
});

test('names what is in the way', async () => {
  await expect(startServer({ storeDir: tempDir() } as ServerOptions)).rejects.toThrow('no option "storeDir"');
  const dataDir = tempDir();
  const { address } = await start({ dataDir });
  const port = Number(address.split(':')[1]);
  await expect(start({ port })).rejects.toThrow(`Port ${port} is in use`);
  await expect(start({ dataDir })).rejects.toThrow('in use by another server');
  await expect(start({ dataDir: join(dataDir, 'nats-server.conf') })).rejects.toThrow('data directory');
  await expect(start({ port: 70_000 })).rejects.toThrow('whole number');
  await expect(start({ dataDir: '' })).rejects.toThrow('path of a directory');
  await (await bucketAt(address)).ensure();
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('JETMESH_NATS_SERVER', join(dataDir, 'absent'));
  await expect(start()).rejects.toThrow('JETMESH_NATS_SERVER');
});

test.each(['ends', 'is killed'])('goes, with its directory, when its parent %s', async (how) => {
  const TMPDIR = tempDir();
  const linger = how === 'ends' ? '' : 'setInterval(() => {}, 1000);';
  const script = runScript(`console.log('pid', String((await startServer()).pid)); ${linger}`, { TMPDIR });
  await script.printed('pid ');
  if (linger) {
    expect(readdirSync(TMPDIR)).toHaveLength(1);
    script.child.kill('SIGKILL');
  }
  await script.exitCode;
  await expectGone(Number(/pid (\d+)/.exec(script.output())![1]));
  await eventually(() => expect(readdirSync(TMPDIR)).toEqual([]));
});

test('frees its data directory when its parent is killed', async () => {
  const dataDir = tempDir();
  const script = runScript(`
    await startServer({ dataDir: ${JSON.stringify(dataDir)} });
    process.kill(process.pid, 'SIGKILL');`);
  expect(await script.exitCode).toBeNull();
  await start({ dataDir });
});

test('outlasts a Ctrl-C, so that its parent can drain', async () => {
  const script = runScript(`
    const server = await startServer();
    const backend = new NatsBackend({ address: server.address });
    backend.hold();
    process.on('SIGINT', async () => {
      await (await backend.open('default')).bucket('b').write('k', Buffer.from('x'));
      await backend.close();
      await server.stop();
      console.log('drained');
    });
    console.log('up');`);
  await script.printed('up');
  process.kill(-script.child.pid!, 'SIGINT');
  expect(await script.exitCode).toBe(0);
  expect(script.output()).toContain('drained');
});

test.runIf(process.platform === 'linux' && process.arch === 'x64')(
  'keeps no download that fails its checksum',
  async () => {
    const [bin, cache] = [join(tempDir(), 'bin'), tempDir()];
    mkdirSync(bin);
    writeFileSync(join(bin, 'npm'), '#!/bin/sh\necho other > "$4/package.tgz"\n', { mode: 0o755 });
    const env = { PATH: bin, XDG_CACHE_HOME: cache, JETMESH_NATS_SERVER: '', NODE_PATH: '' };
    const script = runScript('await startServer().catch((error) => console.log(error.message));', env);
    await script.exitCode;
    expect(script.output()).toMatch(/pinned checksum.*JETMESH_NATS_SERVER/);
    expect(readdirSync(join(cache, 'jetmesh'))).toEqual([]);
  },
);
