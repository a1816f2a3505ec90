import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { entries } from '../../../scripts/package-checks.mjs';
import { launch, userProject } from '../../support/processes';

async function printed(script: string) {
  const { code, stdout, stderr } = await launch(['-e', script], { cwd: userProject() }).exited;
  expect(code, stderr).toBe(0);
  return stdout.trim();
}

/** Which optional peers these entries load. Node's ESM loader does not fill `require.cache`, so it has a hook. */
function peersLoadedBy(names: string[]) {
  const hook = `import { writeSync } from 'node:fs';
    export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`;
  return printed(`
    require('node:module').register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    Promise.all(${JSON.stringify(names)}.map((name) => import(name)))
      .then(() => process.on('exit', () => require('node:fs').writeSync(1, Object.keys(require.cache).join('\\n'))));
  `).then((files) => [...new Set(files.match(/(?<=node_modules\/)(react|react-dom|ai|@ai-sdk)(?=\/)/g))]);
}

test('importing jetmesh, or any entry but their own, loads neither React nor the AI SDK', async () => {
  const others = entries.filter((name: string) => !/\/(react|agent)\b/.test(name));
  expect(others).toContain('jetmesh');
  expect(await Promise.all([peersLoadedBy(others), peersLoadedBy(['jetmesh/react'])])).toEqual([[], ['react']]);
});

test("a browser's bundle gets the hooks and none of the engine", async () => {
  const stdin = { contents: "export * from 'jetmesh/react'", resolveDir: userProject() };
  const { metafile, outputFiles } = await build({
    stdin,
    bundle: true,
    write: false,
    minify: true,
    metafile: true,
    external: ['react'],
  });
  const isExpected = /^<stdin>$|dist\/mesh-node\/react\/|http\/segment\.js$|\/eventsource-parser\//;
  expect(Object.keys(metafile.inputs).filter((path) => !isExpected.test(path))).toEqual([]);
  expect(outputFiles[0].contents.length).toBeLessThan(20_000);
});

test('on a server the hooks render as connecting, and make no request', async () => {
  const html = await printed(`
    const from = require('node:module').createRequire(require.resolve('jetmesh'));
    const { useRun } = require('jetmesh/react');
    globalThis.fetch = () => process.exit(1);
    const Status = () => useRun({ workflowId: 'w' }).connection;
    console.log(from('react-dom/server').renderToString(from('react').createElement(Status)));
  `);
  expect(html).toBe('connecting');
});
