import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkExports, checkTypes } from '../../scripts/package-checks.mjs';
import { launch, ROOT, scratchFolder, userProject } from '../support/processes';

// `npm run check:install` goes further, with real installs and TypeScript 5.

test('ES modules can import by name all that CommonJS can require', () => {
  expect(() => checkExports(userProject())).not.toThrow();
});

test('the published types are whole once the internal ones are stripped', () => {
  const folder = userProject();
  for (const name of ['typescript', '@types']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
  }
  expect(() => checkTypes(folder, 'node16', 'node16', 'cts', 'mts')).not.toThrow();
});

test('the linter refuses imports that point the wrong way, and NATS outside its folder', async () => {
  const using = (path: string) => `import { it } from '${path}';\nexport const used = it;\n`;
  const refused = {
    'src/model/a.ts': using('../store/mesh'),
    'src/store/memory/b.ts': using('../../actor/turn'),
    'src/store/c.ts': using('@nats-io/transport-node'),
    'src/actor/d.ts': using('../client'),
    'src/workflow/e.ts': using('../worker/worker'),
    'src/worker/f.ts': using('../../mesh-node/cli/output'),
    'src/flow/k.ts': using('../workflow/activities'),
    'src/flow/l.ts': using('../store'),
    'src/call/a.ts': using('../client/core'),
    'src/call/b.ts': using('../model/show'),
    'src/call/workflow/c.ts': using('../../store/mesh'),
    'src/graph/job/a.ts': using('../../workflow/activities'),
    'src/graph/app/b.ts': using('../../model/show'),
    'src/graph/c.ts': using('../store/mesh'),
    'mesh-node/g.ts': using('@nats-io/transport-node'),
  };
  const allowed = {
    'src/store/nats/h.ts': using('@nats-io/transport-node'),
    'src/flow/m.ts': using('../workflow'),
    'src/call/d.ts': using('../client'),
    'src/graph/job/d.ts': using('../../workflow'),
    'src/graph/job/e.ts': using('../manifest/model'),
    'src/actor/i.ts': using('../model/head'),
    'src/model/j.ts': `import type { Mesh } from '../store/mesh';\nexport type Used = Mesh;\n`,
  };
  const cwd = scratchFolder({ ...refused, ...allowed, '.oxlintrc.json': readFileSync(join(ROOT, '.oxlintrc.json')) });

  const { stdout } = await launch([join(ROOT, 'node_modules/oxlint/bin/oxlint'), '--format', 'json'], { cwd }).exited;

  const found = JSON.parse(stdout).diagnostics.filter(({ code }: any) => code.includes('no-restricted-imports'));
  expect(found.map(({ filename }: any) => filename).sort()).toEqual(Object.keys(refused).sort());
});
