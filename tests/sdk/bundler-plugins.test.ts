// `npm run check:install` builds a real Next.js application.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { withJetmesh } from 'jetmesh/next';
import { jetmesh } from 'jetmesh/vite';
import { build } from 'vite';
import { expect, test, vi } from 'vitest';
import { useServer } from '../support/mesh';
import { envOf, launch, userProject } from '../support/processes';

const mesh = useServer();

const FILES = {
  'order.ts': `import { registerClass } from 'jetmesh/workflow';
    export class Money { cents = 5 }
    registerClass(Money);
    export async function charge() { 'use step'; return 'charged'; }
    export const order = async (_: Money) => { 'use workflow'; };`,
  'workflows.ts': 'export default async function plain(): Promise<void> {}',
  'main.ts': `import { start } from 'jetmesh/client';
    import { charge, Money, order } from './order';
    import plain from './workflows';
    const typeOf = async (run) => (await (await run).describe()).type;
    const types = [await typeOf(start(order, [new Money()])), await typeOf(start(plain))];
    console.log(JSON.stringify([types, Money.name, await charge(), await start(charge).catch((error) => error.message)]));`,
};

test('a minified build of Vite keeps names and directives', async () => {
  const cwd = userProject(FILES);
  const rollupOptions = { external: /^jetmesh/, output: { entryFileNames: 'main.mjs' } };
  const options = { ssr: 'main.ts', minify: true, rollupOptions };
  await build({ root: cwd, configFile: false, logLevel: 'error', plugins: [jetmesh()], build: options });
  const { stdout, stderr } = await launch(['dist/main.mjs'], { cwd, env: envOf(await mesh()) }).exited;
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual([
    ['order', 'plain'],
    'Money',
    'charged',
    expect.stringMatching(/charge is a step/),
  ]);
});

test('a misspelt directive fails the build, and other files are left alone', async () => {
  const { transform } = jetmesh();
  const misspelt = "\nasync function a() { 'use steps'; }";
  await expect(transform(misspelt, join(process.cwd(), 'a.ts'))).rejects.toThrow(/^a\.ts:2:22: .* is no directive/);
  for (const id of ['/app/node_modules/p/a.js', '/app/a.ts?raw', '/app/a.md']) {
    expect(await transform(misspelt, id)).toBeUndefined();
  }
  expect(await transform('export async function page() {}', '/app/page.tsx')).toBeUndefined();
});

test("withJetmesh keeps an application's own configuration, and adds a loader that keeps names", async () => {
  const own = { output: 'standalone', serverExternalPackages: ['pg'], turbopack: { rules: { '*.svg': {} } } };
  const webpack = vi.fn((config) => config);
  const config: any = await withJetmesh(async () => ({ ...own, webpack }))();
  expect(config).toMatchObject({ ...own, serverExternalPackages: ['pg', 'esbuild'] });
  const [rule] = config.webpack({ module: { rules: [] } }, { isServer: true }).module.rules;
  expect(webpack).toHaveBeenCalledOnce();
  expect(Object.values(config.turbopack.rules)[1]).toMatchObject({ loaders: [rule.loader] });

  const loader = createRequire(import.meta.url)(rule.loader).default;
  const code = await new Promise((resolve, reject) => {
    const done = (error: Error | null, text: string) => (error ? reject(error) : resolve(text));
    loader.call({ resourcePath: '/app/workflows/a.js', async: () => done }, 'async function order() {}');
  });
  expect(new Function(`${String(code).replace(/order(?=[(,])/g, 'y')}; return y.name`)()).toBe('order');
});
