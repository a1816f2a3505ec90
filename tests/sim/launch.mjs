import { fork } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Bundles the simulator with the engine's source, and runs each batch in a process of its own. */
export async function runBatches(batches, plugins = []) {
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-sim-'));
  const outfile = join(folder, 'sim.cjs');
  try {
    const entryPoints = [join(root, 'tests/sim/batch.ts')];
    await build({
      entryPoints,
      outfile,
      plugins,
      bundle: true,
      platform: 'node',
      packages: 'external',
      logLevel: 'silent',
    });
    return await Promise.all(batches.map((batch) => runBatch(outfile, batch)));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function runBatch(bundle, batch) {
  return new Promise((resolve, reject) => {
    const env = { ...process.env, NODE_PATH: join(root, 'node_modules') };
    const child = fork(bundle, { env, execArgv: [...process.execArgv, '--max-semi-space-size=64'] });
    let result;
    child.once('message', (message) => (result = message));
    child.once('close', (code) => (result ? resolve(result) : reject(new Error(`The simulator exited with ${code}.`))));
    child.send(batch);
  });
}

export function range(from, count) {
  return Array.from({ length: count }, (_, index) => from + index);
}

export function wholeNumber(text, flag, least = 1) {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  console.error(`--${flag} must be a whole number, ${least} or more, but is "${text}".`);
  process.exit(2);
}
