import { join } from 'node:path';
import { Client, Connection, natsPermissions } from 'jetmesh/client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../mesh-node/backup/backup';
import { restore } from '../../mesh-node/backup/restore';
import { freePort } from '../../scripts/free-ports.mjs';
import { loadClientConnectConfig } from '../../src/sdk/envconfig';
import { startProxy } from '../support/proxy';
import {
  bytes,
  error,
  eventually,
  natsBackend,
  openAsThread,
  outsider,
  runWorkflow,
  serve,
  spyOnWarnings,
  tempDir,
} from './helpers';

const x = bytes('x');

/** A hub with the domain `hub`, and a leaf node with the domain `edge`. Both have `config`. */
async function hubAndLeaf(config = '', account = '') {
  const port = await freePort();
  const link = await startProxy(port);
  onTestFinished(() => link.stop());
  const hub = await serve({
    name: 'hub',
    jetstream: 'domain: hub',
    config: `${config}\nleafnodes { listen: 127.0.0.1:${port}, advertise: "${link.address}" }`,
  });
  const remote = `{ url: "nats://${account && 'admin:p@'}${link.address}", ${account && `account: ${account}`} }`;
  const leaf = await serve({
    name: 'leaf',
    jetstream: 'domain: edge',
    config: `${config}\nleafnodes { reconnect: 1, remotes: [${remote}] }`,
  });
  const login = account ? { user: 'admin', pass: 'p' } : {};
  const [atHub, atLeaf] = await Promise.all([hub, leaf].map(({ address }) => outsider({ servers: address, ...login })));
  const linked = () => eventually(() => atLeaf.nats.request('$JS.hub.API.INFO'));
  await linked();
  return { hub, leaf, link, linked, atHub, atLeaf };
}

test('a node behind a leaf node runs workflows in the domain of the hub, which is backed up and restored from there', async () => {
  const { hub, leaf, atHub, atLeaf } = await hubAndLeaf();
  const options = { address: leaf.address, domain: 'hub' };
  expect(await runWorkflow(options)).toBe('charged');
  const connection = await Connection.connect(options);
  onTestFinished(() => connection.close());
  expect((await new Client({ connection }).workflow.count()).count).toBe(1);

  const inThread = await openAsThread(await connection.backend.open('default'))();
  expect(await inThread.bucket('mesh').read('settings')).toBeDefined();

  const file = join(tempDir(), 'backup');
  expect(await backUp(connection, 'default', file)).toMatchObject({ consistent: true });
  for (const name of (await atHub.api('STREAM.NAMES')).streams) await atHub.api(`STREAM.DELETE.${name}`);
  await restore(connection, 'default', file);

  const client = new Client({ address: hub.address });
  onTestFinished(() => client.connection.close());
  expect(await client.workflow.getHandle('pay').result()).toBe('charged');
  expect((await atLeaf.api('STREAM.NAMES')).total).toBe(0);
});

test.each(['hub', 'leaf'] as const)('a mesh on the %s is not created a second time on the other side', async (side) => {
  const { hub, leaf, atHub, atLeaf } = await hubAndLeaf();
  const [first, second, there, domain] = side === 'hub' ? [hub, leaf, atLeaf, 'edge'] : [leaf, hub, atHub, 'hub'];
  expect(await runWorkflow({ address: first.address })).toBe('charged');
  await expect(runWorkflow({ address: second.address })).rejects.toThrow(
    `the domain "${domain}" too would split the mesh`,
  );
  expect((await there.api('STREAM.NAMES')).total).toBe(0);
  expect(await (await natsBackend({ address: second.address }).open('own')).bucket('b').write('k', x)).toBe(1);
});

test('a mesh that was split while the leaf node was away is refused, or warned of if its domain is named', async () => {
  const { hub, leaf, link, linked, atHub, atLeaf } = await hubAndLeaf();
  link.cut();
  await eventually(() => expect(atLeaf.nats.request('$JS.hub.API.INFO')).rejects.toThrow('no responders'));
  await expect(natsBackend({ address: leaf.address, domain: 'hub' }).connect()).rejects.toMatchObject(
    error('unavailable', 'cannot reach the JetStream domain "hub"'),
  );
  const startsOf = async (options: object) =>
    (await natsBackend(options).open('default')).queue('starts', { publicPrefix: 'start' });
  await Promise.all([hub, leaf].map(async ({ address }) => (await startsOf({ address })).ensure()));
  link.mend();
  await linked();
  await expect(runWorkflow({ address: leaf.address })).rejects.toThrow(
    'both in the JetStream domain "edge" and in another',
  );

  const warn = spyOnWarnings();
  const starts = await startsOf({ address: leaf.address, domain: 'hub' });
  await starts.send('work', x);
  expect((await atHub.api('STREAM.INFO.jetmesh_default_starts')).state.messages).toBe(1);
  // The leaf node's own stream still acknowledges, but that does not count.
  link.stall();
  await expect(starts.send('work', x)).rejects.toMatchObject({ code: 'unavailable' });
  expect(warn.mock.calls).toEqual([[expect.stringContaining('but also in "edge"')]]);
});

test("a role's permissions for a domain hold on the leaf node and on the hub", async () => {
  const roles = (['node', 'client'] as const).map((role) => ({ role, ...natsPermissions({ role, domain: 'hub' }) }));
  const users = [
    { user: 'admin', password: 'p' },
    ...roles.map(({ role, permissions }) => ({ user: role, password: 'p', permissions })),
  ];
  const { hub, leaf } = await hubAndLeaf(`accounts { A { jetstream: enabled, users: ${JSON.stringify(users)} } }`, 'A');
  for (const { address, name } of [leaf, hub]) {
    const [node, client] = roles.map(({ role, inboxPrefix }) => ({
      address,
      domain: 'hub',
      user: role,
      pass: 'p',
      inboxPrefix,
    }));
    expect(await runWorkflow(node, name)).toBe('charged');
    const mesh = (await natsBackend(client).open('default')).bucket('mesh');
    expect(await mesh.read('settings')).toBeDefined();
    await expect(mesh.write('settings', x)).rejects.toMatchObject(error('refused', 'may not publish'));
  }
  expect(() => natsPermissions({ role: 'node', domain: '*' })).toThrow('domain is not valid');
});

test('the domain comes from JETMESH_DOMAIN together with the address, or from a profile', async () => {
  const { address } = await serve();
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('JETMESH_ADDRESS', address).stubEnv('JETMESH_DOMAIN', 'far');
  await expect(natsBackend({}).connect()).rejects.toThrow('the JetStream domain "far"');
  await natsBackend({ address }).connect();

  const configSource = { data: '[profile.default]\ndomain = "file"' };
  const domainOf = (overrideEnvVars: Record<string, string>) =>
    loadClientConnectConfig({ configSource, overrideEnvVars }).connectionOptions.domain;
  expect([domainOf({ JETMESH_DOMAIN: 'far' }), domainOf({ TEMPORAL_DOMAIN: 'example.com' })]).toEqual(['far', 'file']);
});
