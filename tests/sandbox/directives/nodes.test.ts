import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { start } from 'jetmesh';
import { expect, test } from 'vitest';
import { freeze } from '../../support/process-table';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh, launch, ROOT, serve, userProject } from '../../support/processes';

const mesh = useServer();
const TSX = pathToFileURL(join(ROOT, 'node_modules/tsx/dist/loader.mjs')).href;
const soon = { timeout: 30_000 };

const source = (label: string) => `
import { appendFileSync } from 'node:fs';
import { waitFor } from 'jetmesh/workflow';

async function note(line: string) {
  'use step';
  appendFileSync('ledger', \`${label} \${line}\\n\`);
  return '${label}';
}

export async function order(id: string) {
  'use workflow';
  await note(\`reserved \${id}\`);
  await waitFor(id);
  return note(\`charged \${id}\`);
}`;

test('a plain program starts what it imports, and the run outlives its node', async () => {
  const m = await mesh();
  const cwd = userProject({
    'order.ts': source('own'),
    ledger: '',
    'program.ts': `import { start } from 'jetmesh'; import { order } from './order';
      start(order, ['a']).then((run) => run.result()).then(console.log);`,
  });
  const options = { cwd, env: envOf(m) };
  const node = () => serve(['node', '--workflows', 'order.ts', '--activity-lease', '2s'], options);
  const first = await node();
  const program = launch(['--import', TSX, 'program.ts'], options);
  await expect.poll(() => m.client.hooks.get('a').then(Boolean), soon).toBe(true);
  await first.kill();
  await Promise.all([node(), m.client.hooks.resume('a')]);
  expect(await program.exited).toMatchObject({ code: 0, stdout: 'own\n' });
  expect(readFileSync(join(cwd, 'ledger'), 'utf8')).toBe('own reserved a\nown charged a\n');
});

test('`dev` takes up an edit of a step, and names the line of a mistake', async () => {
  const cwd = userProject({
    'hi.js': `export async function hi() { 'use workflow'; return word(); }\nasync function word() { 'use step'; return 'one'; }`,
  });
  const dev = await serve(['dev', '--port', '0', '--workflows', 'hi.js'], { cwd });
  const edit = (from: string, to: string) =>
    writeFileSync(join(cwd, 'hi.js'), readFileSync(join(cwd, 'hi.js'), 'utf8').replace(from, to));
  edit('one', 'two');
  await dev.waitFor(/Reloaded/);
  edit('use step', 'use-step');
  await dev.waitFor(/hi\.js:2:25: .*Write it exactly/);
  const { stdout } = await jetmesh(['start', 'hi', '--wait', '--json', '--address', dev.address]);
  expect(JSON.parse(stdout).result).toBe('two');
});

test('a deployed version brings its steps to a node without code, and a run keeps those of its version', async () => {
  const m = await mesh();
  const { client, taskQueue } = m;
  const built = userProject({
    'v1.ts': source('v1'),
    'v2.ts': source('v2'),
    'v3.ts': `import 'local-only';${source('v3')}`,
    'node_modules/local-only/index.js': '',
  });
  for (const version of ['v1', 'v2', 'v3'])
    await client.quorum.deploy({ version, workflowsPath: join(built, `${version}.ts`) });
  const own = userProject({ 'order.ts': source('own') });
  rmSync(built, { recursive: true });
  const cwd = userProject();
  // This worker has a step of the same name, which a pinned run must not get.
  await m.worker({ roles: ['activities'], workflowsPath: join(own, 'order.ts') });
  await serve(['node', '--roles', 'workflows,activities'], { cwd, env: envOf(m) });

  const runs = [];
  for (const version of ['v1', 'v2']) {
    await client.quorum.activate(version);
    runs.push(await start('order', [version], { client, taskQueue }));
    await expect.poll(() => client.hooks.get(version).then(Boolean), soon).toBe(true);
  }
  await expect(client.quorum.activate('v3')).rejects.toThrow(/imports "local-only", which this node does not have/);
  for (const version of ['v1', 'v2']) await client.hooks.resume(version);
  expect(await Promise.all(runs.map((run) => run.result()))).toEqual(['v1', 'v2']);
  expect(readFileSync(join(cwd, 'ledger'), 'utf8').trim().split('\n').sort()).toEqual([
    'v1 charged v1',
    'v1 reserved v1',
    'v2 charged v2',
    'v2 reserved v2',
  ]);
});

test('`dev` leaves no process behind that holds its output, even if it is killed while it hangs', async () => {
  const cwd = userProject({ 'hi.js': 'export async function hi() {}' });
  const dev = await serve(['dev', '--port', '0', '--workflows', 'hi.js'], { cwd });
  freeze(dev.pid);
  // esbuild pings its parent each second, and waits for the answer for ever.
  await new Promise((resolve) => setTimeout(resolve, 1_500));
  expect((await dev.kill()).signal).toBe('SIGKILL');
});
