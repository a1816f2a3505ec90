// What a web application imports must load fast, and must survive its bundler.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { useServer } from '../support/mesh';
import { envOf, launch, ROOT, scratchFolder } from '../support/processes';

const mesh = useServer();

const PACKAGES = /^(@nats-io\/.*|croner|ms|msgpackr\/index-no-eval|zod|jetmesh\/package\.json|node:.*)$/;
const WORKER_MODULES = /^node:(child_process|worker_threads|inspector|module|http)$/;
const WORKER_CODE = new RegExp(
  [
    '^src/sdk/(worker|graph-jobs|sandbox)',
    '^src/sandbox/(bundler/|execution/(execution|replay)\\.)',
    // A client finishes what a node has left undone with the driver's own clean-up, and knows which tasks are polled.
    '^src/node/(?!driver/|activities/polled/polled-task)',
    '^src/node/driver/(driver|actor|step-runner)\\.',
    '/(index-)?service\\.',
  ].join('|'),
);

test.each(['client', 'workflow'])('jetmesh/%s reaches no bundler, native module or worker code', async (entry) => {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [`src/sdk/${entry}/index.ts`],
    bundle: true,
    platform: 'node',
    packages: 'external',
    write: false,
    metafile: true,
  });
  const files = Object.entries(metafile.inputs);
  const imports = files.flatMap(([from, file]) => file.imports.map((it) => ({ from, ...it })));
  const wrong = imports.filter(({ path, external }) =>
    external ? !PACKAGES.test(path) || WORKER_MODULES.test(path) : WORKER_CODE.test(path),
  );
  expect(files.length).toBeGreaterThan(50);
  // The compiler drops an import of types, but esbuild lists it as an external path.
  expect(wrong.filter(({ path }) => !path.startsWith('.')).map(({ from, path }) => `${from} imports ${path}`)).toEqual(
    [],
  );
});

test('a program that connects and starts a workflow loads few files, and packs of under 1 MB', async () => {
  const m = await mesh();
  await m.worker({ workflows: { async order() {} } });
  const program = `const { start, ValueError } = require('jetmesh/client');
    start('order').then(() => {
      const files = Object.keys(require.cache).filter((path) => !path.includes('quick-load'));
      console.log(JSON.stringify({ files, isSame: ValueError === require('jetmesh/workflow').ValueError }));
    });`;
  const { stdout, stderr } = await launch(['-e', program], { cwd: ROOT, env: envOf(m) }).exited;
  expect(stderr).toBe('');
  const { files, isSame } = JSON.parse(stdout) as { files: string[]; isSame: boolean };
  expect(isSame).toBe(true);
  // A busy node may answer so late that the client applies the start itself, and loads the step's 40 files.
  expect(files.length, files.join('\n')).toBeLessThan(80);
  expect(files.filter((path) => /\.node$|@nats-io|zod/.test(path))).toEqual([]);
  const packs = files.filter((path) => path.endsWith('.pack.js'));
  expect(packs).toHaveLength(2);
  expect(packs.reduce((sum, path) => sum + readFileSync(path).length, 0)).toBeLessThan(1e6);
});

test('a minified client works alone in a folder, and says what it cannot do there', async () => {
  const m = await mesh();
  const cwd = scratchFolder();
  const contents = `import { Client, start } from 'jetmesh/client';
    async function order() {}
    async function main() {
      const client = new Client({ namespace: process.env.JETMESH_NAMESPACE });
      await (await start('order', [], { workflowId: 'one' })).result();
      await start(order, [], { workflowId: 'misnamed', taskQueue: 'nowhere' });
      const { runs } = await client.workflow.listPage({ query: "WorkflowType = 'order'" });
      const refusal = (error) => error.message;
      console.log(JSON.stringify([
        runs.map((run) => run.workflowId),
        (await client.workflow.count()).count,
        await new Client({ namespace: client.options.namespace + '-idle' }).workflow.count().catch(refusal),
        await client.quorum.deploy({ version: 'v1', workflowsPath: 'x' }).catch(refusal),
      ]));
    }
    void main().then(() => order);`;
  const options = { stdin: { contents, resolveDir: ROOT }, outfile: join(cwd, 'client.js') };
  const [{ warnings }] = await Promise.all([
    build({ ...options, bundle: true, minify: true, platform: 'node' }),
    m.worker({ workflows: { async order() {} } }),
  ]);
  expect(warnings).toEqual([]);
  const { stdout, stderr } = await launch(['client.js'], { cwd, env: { ...envOf(m), NODE_PATH: '' } }).exited;
  expect(stderr).toMatch(/JETMESH_MINIFIED_NAME.*A workflow is named "[\w$]{1,3}".*jetmesh\/next/);
  expect(JSON.parse(stdout)).toEqual([
    ['one'],
    2,
    expect.stringMatching(/No node.*needs a node, or the package libsql/),
    expect.stringMatching(/^deploy\(\) needs .*Install jetmesh/),
  ]);
});
