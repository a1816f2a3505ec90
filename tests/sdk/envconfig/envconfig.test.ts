import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, Connection } from 'jetmesh/client';
import { loadClientConnectConfig } from 'jetmesh/envconfig';
import { afterAll, expect, test } from 'vitest';
import { useServer } from '../../support/mesh';

const mesh = useServer();
const home = mkdtempSync(join(tmpdir(), 'envconfig-'));
afterAll(() => rmSync(home, { recursive: true }));

const data = `
[profile.default]
address = "file:1"
namespace = "from-file"
[profile.prod]
address = "prod:1"
api_key = "secret"
grpc_meta = { team = "a" }
[profile.prod.tls]
server_name = "nats.example"
client_cert_data = "CERT"
client_key_data = "KEY"
`;
const load = (env: Record<string, string>, options = {}) =>
  loadClientConnectConfig({ overrideEnvVars: { HOME: home, ...env }, ...options });
const file = (name: string, text: string) => (writeFileSync(join(home, name), text), join(home, name));

test('with nothing configured, every value is undefined', () => {
  expect(load({})).toEqual({ connectionOptions: {} });
});

test('JETMESH_ wins over TEMPORAL_, which wins over the file', () => {
  const env = { TEMPORAL_CONFIG_FILE: file('a.toml', data), TEMPORAL_ADDRESS: 'temporal:1' };
  expect(load(env)).toEqual({ connectionOptions: { address: 'temporal:1' }, namespace: 'from-file' });
  expect(load({ ...env, JETMESH_ADDRESS: 'mesh:1' }).connectionOptions.address).toBe('mesh:1');
  expect(load({ ...env, JETMESH_ADDRESS: '' }).connectionOptions.address).toBe('temporal:1');
  expect(load(env, { disableFile: true }).namespace).toBeUndefined();
  expect(load(env, { disableEnv: true, configSource: { data } }).connectionOptions.address).toBe('file:1');
});

test('a profile brings its key, TLS and metadata, and variables replace parts of them', () => {
  const env = {
    TEMPORAL_PROFILE: 'prod',
    TEMPORAL_TLS_CLIENT_KEY_PATH: file('key', 'NEW'),
    TEMPORAL_GRPC_META_X_ID: '1',
  };
  expect(load(env, { configSource: { data } }).connectionOptions).toEqual({
    address: 'prod:1',
    apiKey: 'secret',
    metadata: { team: 'a', 'x-id': '1' },
    tls: { serverNameOverride: 'nats.example', clientCertPair: { crt: Buffer.from('CERT'), key: Buffer.from('NEW') } },
  });
});

test.runIf(process.platform === 'linux')('the file is found where Temporal keeps it', () => {
  mkdirSync(join(home, 'xdg/temporalio'), { recursive: true });
  file('xdg/temporalio/temporal.toml', data);
  expect(load({ XDG_CONFIG_HOME: join(home, 'xdg') }).namespace).toBe('from-file');
});

test.each([
  [{ TEMPORAL_API_KEY: 'k' }, true],
  [{ TEMPORAL_API_KEY: 'k', TEMPORAL_TLS: 'false' }, false],
  [{ TEMPORAL_TLS: 'false', JETMESH_TLS: 'true' }, true],
  [{ JETMESH_TOKEN: 't' }, undefined],
])('%o makes tls %s', (env, tls) => {
  expect(load(env).connectionOptions.tls).toBe(tls);
});

test.each([
  [{ TEMPORAL_TLS: 'maybe' }, {}, 'TEMPORAL_TLS must be true or false'],
  [{ JETMESH_CONFIG_FILE: join(home, 'missing') }, {}, 'cannot be read (ENOENT)'],
  [{ TEMPORAL_TLS_CLIENT_CERT_DATA: 'c' }, {}, 'Set both'],
  [{ TEMPORAL_TLS_SERVER_CA_CERT_DATA: 'c', TEMPORAL_TLS_SERVER_CA_CERT_PATH: 'p' }, {}, 'Keep one'],
  [{}, { profile: 'stage', configSource: { data } }, 'no profile "stage"'],
  [{}, { configSource: { data: '[profile.default]\nadress = "x"' } }, 'adress'],
  [{}, { configSource: { data: '\napi_key = secret' } }, /^(?![^]*secret).*not valid TOML, at line 2/],
  [{}, { disableEnv: true, disableFile: true }, 'nothing to read'],
])('%o with %o is refused', (env, options, message) => {
  expect(() => load(env, options)).toThrow(message);
});

test('its options go straight to connect()', async () => {
  const { address, namespace, client, ids } = await mesh();
  const { workflowId } = await client.workflow.start('any', ids());
  const config = load({ TEMPORAL_ADDRESS: String(address), JETMESH_NAMESPACE: namespace, TEMPORAL_GRPC_META_A: 'b' });
  const connection = await Connection.connect(config.connectionOptions);
  const handle = new Client({ connection, namespace: config.namespace }).workflow.getHandle(workflowId);
  expect((await handle.describe()).type).toBe('any');
  await connection.close();
});
