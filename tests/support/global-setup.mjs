// Vitest runs this once, before any test.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import Module from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { serialize, setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import buildIfStale from '../../scripts/build-if-stale.mjs';

const dist = join(import.meta.dirname, '../../dist');

/** What quick-load.cjs reads. A script that is loaded from a code cache cannot call `import()`, so those are left out. */
function compilePackage() {
  const files = readdirSync(dist, { recursive: true })
    .filter((path) => path.endsWith('.js') && !path.includes('dashboard'))
    .map((path) => ({ filename: join(dist, path), text: readFileSync(join(dist, path), 'utf8') }))
    .filter(({ text }) => !/\bimport\(|^#!/.test(text));
  // V8 would otherwise leave each function uncompiled until its first call.
  setFlagsFromString('--no-lazy');
  const scripts = files.map(({ filename, text }) => new Script(Module.wrap(text), { filename }));
  setFlagsFromString('--lazy');
  return new Map(
    files.map(({ filename, text }, index) => [
      filename,
      { source: Module.wrap(text), cachedData: scripts[index].createCachedData() },
    ]),
  );
}

export default async function setUp() {
  await buildIfStale();
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-compiled-'));
  process.env.COMPILED_PACKAGE = join(folder, 'package.bin');
  writeFileSync(process.env.COMPILED_PACKAGE, serialize(compilePackage()));
  const preload = JSON.stringify(join(import.meta.dirname, 'quick-load.cjs'));
  process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} --require ${preload}`.trim();
  // Node parses these certificates at every start, which takes 0.1 s, and no test dials an outside address.
  delete process.env.NODE_EXTRA_CA_CERTS;
  return () => rmSync(folder, { recursive: true, force: true });
}
