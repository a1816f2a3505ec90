import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { envOf, jetmesh, scratchFolder, serve } from '../../support/processes';
import { openShop, useShops } from './support';

const { address } = useShops();
const ORDER = readFileSync(join(import.meta.dirname, 'fixtures/order.yaml'), 'utf8');
const files = { 'app.yaml': ORDER, 'bad.yml': ORDER.replace('to: print', 'to: prnt') };

test('validate and diagram read a manifest without a server', async () => {
  const cwd = scratchFolder(files);
  const [valid, invalid, mermaid, dot] = await Promise.all(
    ['validate app.yaml', 'validate bad.yml', 'diagram app.yaml', 'diagram app.yaml --format dot'].map((line) =>
      jetmesh(line.split(' '), { cwd }),
    ),
  );
  expect(valid).toMatchObject({ code: 0, stdout: 'app.yaml is valid: shop:1, with order, parcel\n' });
  expect(invalid).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^ +bad.yml:43:19: This transition leads to "prnt"/m),
  });
  expect(mermaid.stdout.match(/subgraph|-->|-\.->/g)!.sort()).toEqual([
    ...Array(6).fill('-->'),
    '-.->',
    'subgraph',
    'subgraph',
  ]);
  expect(dot.stdout).toMatch(/^digraph[^]*price\.output\.data\.more = true/);
});

test('deploy stores a manifest, which a node with no code of its own then runs', async () => {
  const shop = await openShop(address(), onTestFinished);
  const options = { cwd: scratchFolder(files), env: envOf({ ...shop, taskQueue: 'shop' }) };
  const [refused] = await Promise.all([
    jetmesh(['deploy', 'bad.yml'], options),
    serve(['node', '--roles', 'workflows'], options),
  ]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('bad.yml:43:') });
  expect(await shop.client.quorum.versions()).toEqual([]);

  const deployed = await jetmesh(['deploy', 'app.yaml', '--activate'], options);
  expect(deployed).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Deployed shop:1, with shop:order, shop:parcel.'),
  });
  const app = await shop.init({ print: () => ({ data: { label: 'L' } }) }, { engine: false });
  expect((await app.run('parcel')).data).toEqual({ label: 'L' });
});
