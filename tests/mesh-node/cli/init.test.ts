import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runProjectReadme } from '../../../scripts/first-workflow.mjs';
import { CLI, jetmesh, ROOT, scratchFolder, userProject } from '../../support/processes';

const read = (...path: string[]) => readFileSync(join(...path), 'utf8');

// `npm run check:install` does this from the tarball, with a real `npm install`.
test("init adds to the package that jetmesh is installed in, and its README's commands work", async () => {
  const scripts = { test: 'echo "Error: no test specified" && exit 1', lint: 'mine' };
  const manifest = { name: 'shop', type: 'module', scripts, dependencies: { jetmesh: 'file:../j' } };
  const cwd = userProject({ 'package.json': `\ufeff${JSON.stringify(manifest)}`, '.gitignore': '.env' });
  const link = (from: string, name: string) => symlinkSync(from, join(cwd, 'node_modules', name));
  mkdirSync(join(cwd, 'node_modules/.bin'));
  link(CLI, '.bin/jetmesh');
  for (const name of ['@types', '.bin/tsx', '.bin/tsc']) link(join(ROOT, 'node_modules', name), name);

  expect(await jetmesh(['init'], { cwd })).toMatchObject({ code: 0 });

  expect(JSON.parse(read(cwd, 'package.json'))).toMatchObject({ ...manifest, scripts: { lint: 'mine' } });
  expect(read(cwd, '.gitignore')).toBe('.env\nnode_modules\n.jetmesh\n');
  await runProjectReadme(cwd, {}, (command: string) => command !== 'npm install');
}, 240_000);

test('in a new folder, init brings a copy of jetmesh along', async () => {
  const cwd = scratchFolder();
  expect(await jetmesh(['init', 'My Shop'], { cwd })).toMatchObject({ code: 0 });
  const dependencies = { jetmesh: 'file:vendor/jetmesh.tgz' };
  expect(JSON.parse(read(cwd, 'My Shop/package.json'))).toMatchObject({ name: 'my-shop', dependencies });
  expect(read(cwd, 'My Shop/.gitignore')).toBe('node_modules\n.jetmesh\n.env\n');
  const packed = execFileSync('tar', ['-tzf', 'My Shop/vendor/jetmesh.tgz'], { cwd, encoding: 'utf8' });
  const { files } = JSON.parse(read(ROOT, 'package.json'));
  expect(files.filter((name: string) => !name.startsWith('!') && !packed.includes(`package/${name}`))).toEqual([]);
  expect(packed).toContain('package/dist/mesh-node/cli/main.js');
  expect(packed).toContain('package/ops/Dockerfile');
});

test('init overwrites nothing, and writes nothing if it would have to', async () => {
  const manifest = '{ "scripts": { "dev": "vite" } }';
  const cwd = scratchFolder({ 'README.md': 'mine', 'package.json': manifest });
  const { code, stderr } = await jetmesh(['init'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining('already has README.md, the script "dev"')]);
  expect(stderr).toContain('jetmesh init <folder>');
  expect(readdirSync(cwd).map((name) => read(cwd, name))).toEqual(['mine', manifest]);
});
