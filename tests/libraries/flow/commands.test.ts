import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jetmesh, ROOT, serve, userProject } from '../../support/processes';

test('what `new` writes is valid, and `dev` serves it', async () => {
  const cwd = userProject({ 'taken.ts': 'mine' });
  expect((await jetmesh(['new', 'say-hi'], { cwd })).stdout).toContain('jetmesh dev --flows say-hi.ts');
  const [validated, taken, misnamed, { address }] = await Promise.all([
    jetmesh(['validate', 'say-hi.ts'], { cwd }),
    jetmesh(['new', 'taken'], { cwd }),
    jetmesh(['new', "../it's"], { cwd }),
    serve(['dev', '--port', '0', '--flows', 'say-hi.ts'], { cwd }),
  ]);
  expect(validated).toMatchObject({ code: 0, stdout: 'say-hi.ts is valid: flow say-hi\n' });
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringContaining('taken.ts exists') });
  expect(readFileSync(join(cwd, 'taken.ts'), 'utf8')).toBe('mine');
  expect(misnamed).toMatchObject({ code: 1, stderr: expect.stringContaining('must begin with a letter') });

  const started = await jetmesh(['start', 'say-hi', '-i', '{"name":"Ada"}', '--wait', '--json', '--address', address]);
  expect(JSON.parse(started.stdout).result).toEqual({ name: 'Ada', greeting: 'Hello, Ada', sent: 10 });
});

test('`validate` names the lines of a duplicate step, and `diagram` draws every way', async () => {
  const header = "import { flow } from 'jetmesh/flow';\n";
  const cwd = userProject({
    'twice.ts': `${header}type Unused = 1;\nexport const it = flow('it')\n  .step('a', () => {})\n  .step('a', () => {});`,
    'none.ts': 'export const it = 1;',
    'family.ts': `${header}export const parent = flow('parent').child('kid', flow('child'));`,
  });
  const [twice, none, family, drawn] = await Promise.all([
    jetmesh(['validate', 'twice.ts'], { cwd }),
    jetmesh(['validate', 'none.ts'], { cwd }),
    jetmesh(['diagram', 'family.ts', '--format', 'dot'], { cwd }),
    jetmesh(['diagram', join(ROOT, 'examples/flow/flows.ts'), '--json']),
  ]);
  expect(twice).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/twice\.ts:5:\d+: The name "a" .*twice\.ts:4:/),
  });
  expect(none).toMatchObject({ code: 1, stderr: expect.stringContaining('exports no flow') });
  expect(family.stdout).toMatch(/^digraph[^]*subgraph[^]*"parent"[^]*kid[^]*subgraph[^]*"child"/);
  const edges = JSON.parse(drawn.stdout).edges.map((edge: any) =>
    [edge.from, edge.label, edge.to].filter(Boolean).join(' ').replaceAll('step:', ''),
  );
  expect(edges).toEqual([
    'start sum',
    'sum quote',
    'quote tax tax',
    'quote postage isLarge',
    'isLarge yes freePostage',
    'isLarge no flatPostage',
    'tax charge',
    'freePostage charge',
    'flatPostage charge',
    'charge ship',
    'ship end',
  ]);
});
