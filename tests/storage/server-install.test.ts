// Every download here is from a stand-in on loopback. No test asks for NATS's real releases.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { findServerBinary } from '../../src/storage/server/binary';
import { archiveOf, DEFAULT_RELEASE, installRelease } from '../../src/storage/server/release';
import { jetmesh, launch, ROOT, scratchFolder } from '../support/processes';

test.each([
  ['darwin', 'arm64', 'nats-server-v2.14.6-darwin-arm64.tar.gz'],
  ['linux', 'x64', 'nats-server-v2.14.6-linux-amd64.tar.gz'],
  ['linux', 'arm', 'nats-server-v2.14.6-linux-arm7.tar.gz'],
  ['win32', 'x64', 'nats-server-v2.14.6-windows-amd64.zip'],
])('the archive for %s-%s is %s', (platform, arch, file) => {
  expect(archiveOf('2.14.6', platform, arch).file).toBe(file);
});

/** Serves one release, whose server is a shell script, and points this process at it and at an empty cache. */
async function serveRelease(version: string, { arch = process.arch as string, script = 'true' } = {}) {
  const { file, folder } = archiveOf(version, process.platform, arch);
  const cwd = scratchFolder({ [`${folder}/nats-server`]: `#!/bin/sh\n${script}\n` });
  chmodSync(join(cwd, folder, 'nats-server'), 0o644);
  const archive = execFileSync('tar', ['-czf', '-', folder], { cwd });
  const checksum = createHash('sha256').update(archive).digest('hex');
  const files: Record<string, string | Buffer> = {
    SHA256SUMS: `${'0'.repeat(64)}  ${file}.sbom\n${checksum}  ${file}\n`,
    [file]: archive,
  };
  const requests: string[] = [];
  const server = createServer(({ url = '' }, response) => {
    requests.push(url);
    // As the real address does, it sends a client on to where the files are.
    if (url.startsWith(`/v${version}/`)) return void response.writeHead(302, { location: `/files${url}` }).end();
    const body = files[url.replace(`/files/v${version}/`, '')];
    response.writeHead(body ? 200 : 404).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const env = {
    JETMESH_NATS_SERVER: '',
    JETMESH_NATS_SERVER_MIRROR: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    XDG_CACHE_HOME: scratchFolder(),
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => {
    vi.unstubAllEnvs();
    server.close().closeAllConnections();
  });
  return { env, files, file, requests, kept: () => readdirSync(join(env.XDG_CACHE_HOME, 'jetmesh')) };
}

describe.skipIf(process.platform === 'win32')('installing a release', () => {
  test('the command installs it once, and it then comes before the packaged server', async () => {
    const { env, requests } = await serveRelease('2.14.7');
    const { path } = JSON.parse((await jetmesh(['server', 'install', 'v2.14.7', '--json'], { env })).stdout);
    expect(await findServerBinary()).toBe(path);
    expect(await installRelease('2.14.7')).toEqual({ version: '2.14.7', path });
    expect(requests).toHaveLength(4);
  });

  test('a platform with no packaged server fetches the default release when it first needs one', async () => {
    const { env } = await serveRelease(DEFAULT_RELEASE, {
      arch: 'arm64',
      script: `exec '${await findServerBinary()}' "$@"`,
    });
    const program = `Object.defineProperty(process, 'arch', { value: 'arm64' });
      require('./dist/src/storage/server/start-server').startServer().then(({ address }) => console.log(address));`;
    const tar = execFileSync('sh', ['-c', 'command -v tar; command -v gzip'], { encoding: 'utf8' }).trim().split('\n');
    // A PATH with no nats-server on it.
    const bin = scratchFolder();
    execFileSync('ln', ['-s', ...tar, bin]);
    const { stdout, stderr } = await launch(['-e', program], { cwd: ROOT, env: { ...env, PATH: bin } }).exited;
    expect(stderr).toContain(`fetching nats-server ${DEFAULT_RELEASE}`);
    expect(stdout).toMatch(/^127\.0\.0\.1:\d+/);
  });

  test('nothing is kept of a release that is missing, unlisted, changed or does not run', async () => {
    const { files, file, kept } = await serveRelease('2.14.7', { script: 'exit 1' });
    await expect(installRelease('2.14.7')).rejects.toThrow(/Cannot unpack and run/);
    await expect(installRelease('2.99.0')).rejects.toThrow(/no such release/);
    files[file] = 'something else';
    await expect(installRelease('2.14.7')).rejects.toThrow(/does not match its published checksum/);
    files.SHA256SUMS = 'abc  other.zip\n';
    await expect(installRelease('2.14.7')).rejects.toThrow(/list no nats-server/);
    expect(kept()).toEqual([]);
  });

  test('a bad or old version is refused before anything is fetched', async () => {
    const { requests } = await serveRelease('2.9.0');
    await expect(installRelease('latest')).rejects.toThrow(/is no version/);
    await expect(installRelease('2.9.0')).rejects.toThrow(/2\.12\.1 or later/);
    expect(requests).toEqual([]);
  });
});
