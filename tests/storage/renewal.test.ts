import { execFileSync, spawn } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadClientConnectConfig } from '../../src/sdk/envconfig';
import type { Store } from '../../src/storage/store';
import { issueCertificate, issueCreds } from '../support/logins';
import { bytes, error, eventually, natsBackend, openAsThread, serve, tempDir } from './helpers';

const write = (store: Store) => store.bucket('b').write('k', bytes('x'));
const reconnect = (store: Store) => new Promise<void>((resolve) => store.onReconnect(resolve));

test('credentials that expire are named as the cause, and are read again once they are renewed', async () => {
  const { config, reissue } = issueCreds();
  const server = await serve({ config });
  const creds = join(tempDir(), 'user.creds');
  writeFileSync(creds, reissue(Math.ceil(Date.now() / 1_000) + 3));
  const store = await natsBackend({ address: server.address, creds }).open('ns');
  const openInThread = openAsThread(store);
  const failsWith = (reason: string) =>
    eventually(() => expect(write(store)).rejects.toMatchObject(error('unavailable', reason)));
  await failsWith('that it has not expired');
  writeFileSync(creds, '');
  await failsWith('"creds" is not valid');

  const reconnected = reconnect(store);
  writeFileSync(creds, reissue());
  await reconnected;
  expect(await write(store)).toBeGreaterThan(0);
  expect(await write(await openInThread())).toBeGreaterThan(0);
});

test.each(['a file that is gone', 'a pipe'])('credentials from %s still serve for a reconnect', async (kind) => {
  const { config, creds: contents } = issueCreds();
  const server = await serve({ config });
  const [file, pipe] = ['file', 'pipe'].map((name) => join(tempDir(), name));
  writeFileSync(file, contents);
  if (kind === 'a pipe') {
    execFileSync('mkfifo', [pipe]);
    spawn('cp', [file, pipe]);
  }
  const store = await natsBackend({ address: server.address, creds: kind === 'a pipe' ? pipe : file }).open('ns');
  rmSync(file);
  await Promise.all([reconnect(store), server.restart()]);
  expect(await write(store)).toBe(1);
});

test('renewed TLS files are read again, also if the environment named them', async () => {
  const folder = tempDir();
  const { certFile, keyFile, files } = issueCertificate(folder);
  const server = await serve({ config: `tls { ${files} }` });
  const address = `localhost:${server.port}`;
  const overrideEnvVars = {
    JETMESH_TLS_SERVER_CA_CERT_PATH: certFile,
    JETMESH_TLS_CLIENT_CERT_PATH: certFile,
    JETMESH_TLS_CLIENT_KEY_PATH: keyFile,
  };
  const fromEnv = loadClientConnectConfig({ overrideEnvVars, disableFile: true }).connectionOptions.tls;
  const choices = [{ caFile: certFile, certFile, keyFile }, fromEnv];
  const stores = await Promise.all(choices.map((tls) => natsBackend({ address, tls }).open('ns')));
  const threads = stores.map(openAsThread);
  issueCertificate(folder);
  await Promise.all([...stores.map(reconnect), server.restart()]);
  stores.push(...(await Promise.all(threads.map((open) => open()))));
  for (const store of stores) expect(await write(store)).toBeGreaterThan(0);
});
