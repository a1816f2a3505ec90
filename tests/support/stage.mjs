import { cpSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const root = join(import.meta.dirname, '../..');

/**
 * Compiles `main.ts`, `node.ts` and `workflows.ts` of a folder under tests/ into a temporary directory, beside a copy
 * of the built package. A long run restarts its nodes from there, so a rebuild meanwhile cannot disturb it.
 */
export function stage(folder) {
  const dir = mkdtempSync(join(tmpdir(), 'jetmesh-stage-'));
  const remove = () => rmSync(dir, { recursive: true, force: true });
  for (const name of ['dist', 'package.json']) cpSync(join(root, name), join(dir, name), { recursive: true });
  symlinkSync(realpathSync(join(root, 'node_modules')), join(dir, 'node_modules'));
  buildSync({
    entryPoints: ['main', 'node', 'workflows'].map((name) => join(root, 'tests', folder, `${name}.ts`)),
    outdir: dir,
    bundle: true,
    packages: 'external',
    platform: 'node',
    logLevel: 'error',
  });
  return { dir, remove };
}
