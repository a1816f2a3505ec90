import { expect, onTestFinished, test } from 'vitest';
import { startNats } from '../../support/cluster';
import { useServer } from '../../support/mesh';
import { CLI, envOf, jetmesh, launch, serve } from '../../support/processes';
import { WORKFLOWS } from './fixtures/code';

const mesh = useServer();

test('history --follow prints each event once as it comes, and ends with the run', async () => {
  const opened = await mesh();
  const handle = await opened.client.workflow.start('counter', opened.ids());
  const follow = (...flags: string[]) =>
    launch([CLI, 'history', handle.workflowId, '--follow', ...flags], { env: envOf(opened) });
  const followers = [follow(), follow('--json')];
  const bothShow = (pattern: RegExp) => Promise.all(followers.map(({ waitFor }) => waitFor(pattern)));

  await bothShow(/started/);
  await handle.signal('add', 'a\u001b[2J\nb');
  await bothShow(/signaled/);
  await handle.terminate();

  const [text, json] = await Promise.all(followers.map(({ exited }) => exited));
  const stored = (await handle.fetchHistory()).events.map(({ eventId, type }) => ({ eventId, type }));
  expect([text.code, json.code]).toEqual([0, 0]);
  expect(followers[1].logs()).toMatchObject(stored);
  expect(text.stdout).toMatch(
    new RegExp(`^ID .*\n${stored.map((it) => `${it.eventId} .* ${it.type}\\b.*\n`).join('')}$`),
  );
  expect(text.stdout + json.stdout).toMatch(/^[ -~\n]+$/);
});

test('a command that waits says on stderr what for', async () => {
  const opened = await mesh();
  const handle = await opened.client.workflow.start('counter', opened.ids());
  const update = launch([CLI, 'update', handle.workflowId, 'multiply', '-i', '2'], { env: envOf(opened) });

  await expect.poll(() => update.output.stderr, { timeout: 30_000 }).toMatch(/^Waiting for a node .* \(\d+ s\)\n/);
  await opened.worker({ workflowsPath: WORKFLOWS });

  expect(await update.exited).toMatchObject({ code: 0, stdout: '0\n' });
});

test('health tells a ready node from one without NATS, and from none; the probes need no token', async () => {
  const server = await startNats();
  onTestFinished(() => server.stop());
  const env = { JETMESH_ADDRESS: server.address, JETMESH_HTTP_TOKEN: 'sesame' };
  const node = await serve(['node', '--workflows', WORKFLOWS], { env });
  const health = (...flags: string[]) =>
    jetmesh(['health', '--timeout', '30s', ...flags], { env: { ...env, JETMESH_HTTP_PORT: new URL(node.url).port } });
  const failing = (message: RegExp) => ({ code: 1, stdout: '', stderr: expect.stringMatching(message) });
  const info = async (token: string) =>
    (await fetch(`${node.url}/api/v1/info`, { headers: { authorization: `Bearer ${token}` } })).status;

  expect(JSON.parse((await health('--json')).stdout)).toEqual({ healthy: true, checked: node.url });
  expect([await info('sesame'), await info('barley')]).toEqual([200, 401]);

  await server.kill();
  expect(await Promise.all([health(), health('--live'), health('--no-http')])).toMatchObject([
    failing(/not ready\. NATS is unreachable/),
    { code: 0, stdout: `The node at ${node.url} is alive.\n` },
    failing(/Cannot reach NATS/),
  ]);

  await node.kill();
  expect(await health('--live')).toMatchObject(failing(/No node answers/));
});
