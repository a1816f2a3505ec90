import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../scripts/free-ports.mjs';
import { startNats } from '../../support/cluster';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder, serve, userProject } from '../../support/processes';
import { CODE, WORKFLOWS } from './fixtures/code';

const mesh = useServer();

test.each<[string, Record<string, string>]>([
  [
    'lib/index.ts',
    {
      'package.json': '{ "type": "module" }',
      'lib/index.ts': `export * from './note.js';`,
      'lib/note.ts': `import { activityInfo } from 'jetmesh/activity';
        const file: string = await Promise.resolve(import.meta.url);
        export const note = async () => activityInfo().activityType + ' in ' + file.split('/').at(-1);`,
    },
  ],
  [
    'lib',
    {
      'package.json': '{ "type": "commonjs" }',
      'lib/index.ts': `import { note } from './note'; export default { note };`,
      'lib/note.ts': `import { activityInfo } from 'jetmesh/activity';
        export const note = async (): Promise<string> => activityInfo().activityType + ' in ' + __filename.slice(-7);`,
    },
  ],
  [
    'note.cjs',
    {
      'note.cjs': `const { activityInfo } = require('jetmesh/activity');
        setInterval(() => {}, 1000); // As a database pool would.
        module.exports = { note: async () => activityInfo().activityType + ' in note.ts' };`,
    },
  ],
])('a node set up by variables alone loads activities from %s, and exits 0 on SIGINT', async (path, files) => {
  const { client, ids, ...where } = await mesh();
  const env = { ...envOf(where), JETMESH_WORKFLOWS: WORKFLOWS, JETMESH_ACTIVITIES: path, JETMESH_LOG_LEVEL: 'error' };
  const node = await serve(['node'], {
    cwd: userProject(files),
    env: { ...env, JETMESH_TLS: 'false', JETMESH_SLOTS: '' },
  });

  expect(await client.workflow.execute('noted', ids())).toBe('note in note.ts');
  expect(await node.kill('SIGINT')).toMatchObject({ code: 0, stderr: '' });
});

test('SIGTERM lets a running activity finish, and its result is kept', async () => {
  const { client, ids, worker, ...where } = await mesh();
  const release = join(scratchFolder(), 'release');
  const node = await serve(['node', '--grace-time', '1m', ...CODE], { env: { ...envOf(where), RELEASE: release } });
  const handle = await client.workflow.start('heldOnce', { ...ids(), args: ['it'] });
  await node.waitFor(/it waits/);

  const exited = node.kill('SIGTERM');
  await node.waitFor(/Draining/);
  writeFileSync(release, '');

  expect(await exited).toMatchObject({ code: 0 });
  await worker({ workflowsPath: WORKFLOWS });
  expect(await handle.result()).toBe(node.pid);
});

test("a node's log keeps users' text from acting on the terminal, or posing as its own fields", async () => {
  const { client, ids, ...where } = await mesh();
  const text = '%s\u001b[2J\u009b\u202e\nforged';
  for (const flags of [[], ['--json']]) {
    const node = await serve(['node', ...flags, ...CODE], { env: envOf(where) });
    await client.workflow.execute('failing', { ...ids(), args: [text] }).catch(() => {});
    const { stdout } = await node.kill('SIGTERM');

    expect(stdout).toContain('%s\\u001b[2J\\u009b\\u202e\\nforged');
    expect(stdout.replaceAll('\n', '')).toMatch(/^[ -~]+$/);
    if (flags.length > 0) expect(node.logs()).toContainEqual(expect.objectContaining({ level: 'warn', msg: text }));
  }
});

test('dev takes its server with it, and refuses a port or a data folder that is in use', async () => {
  const [dataDir, other] = [scratchFolder(), scratchFolder()];
  const port = String(await freePort());
  const dev = await serve(['dev', '--port', port, '--data-dir', dataDir]);

  const [samePort, sameData] = await Promise.all([
    jetmesh(['dev', '--address', dev.address, '--data-dir', other]),
    jetmesh(['dev', '--port', '0', '--data-dir', dataDir]),
  ]);
  expect(samePort).toMatchObject({ code: 1, stderr: expect.stringMatching(`^error: Port ${port} is .*another port`) });
  expect(sameData).toMatchObject({ code: 1, stderr: expect.stringMatching(/is in use by another server.*--data-dir/) });

  expect(await dev.kill('SIGTERM')).toMatchObject({ code: 0 });
  await expect(connect({ servers: dev.address, reconnect: false })).rejects.toThrow(/refused/);
});

test.each(['activities', 'workflows', 'flows', 'agents'])(
  'dev --%s in the wrong folder names the missing file, and leaves no data folder',
  async (kind) => {
    const cwd = scratchFolder();
    const { code, stderr } = await jetmesh(['dev', '--port', '0', `--${kind}`, 'src/code.ts'], { cwd });

    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/code\.ts, which does not exist|no workflow code at .*code\.ts/),
    ]);
    expect(readdirSync(cwd)).toEqual([]);
  },
);

test('a node and a command log in to NATS, and a wrong password is named as the trouble', async () => {
  const server = await startNats({ config: 'authorization { user: ada, password: sesame }' });
  onTestFinished(() => server.stop());
  const node = await serve(['node', '--address', `nats://ada:sesame@${server.address}`, ...CODE]);
  const start = ['start', 'echo', '--wait', '--address', server.address, '--user', 'ada'];

  expect(await jetmesh(start, { env: { JETMESH_PASS: 'sesame' } })).toMatchObject({ code: 0, stdout: '[]\n' });
  expect(await jetmesh([...start, '--pass', 'wrong'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('refused the login'),
  });
  expect(node.output.stdout).not.toContain('sesame');
});
