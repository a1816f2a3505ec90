import { spawnSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { defineActivity } from 'jetmesh/activity';
import { conditions, flow, flowPlugin } from 'jetmesh/flow';
import { expect, test } from 'vitest';
import { ROOT, scratchFolder } from '../../support/processes';

test('state is typed from step to step, and a field that no earlier step made does not compile', () => {
  const source = readFileSync(join(ROOT, 'tests/libraries/flow/fixtures/types.ts'), 'utf8');
  const paths = {
    jetmesh: [join(ROOT, 'src/sdk/index.ts')],
    'jetmesh/*': [join(ROOT, 'src/sdk/*/index.ts'), join(ROOT, 'src/libraries/*/index.ts')],
  };
  const compilerOptions = { noEmit: true, declaration: false, rootDir: '/', module: 'preserve', paths };
  const config = { extends: join(ROOT, 'tsconfig.json'), compilerOptions, include: ['types.ts'] };
  const cwd = scratchFolder({ 'types.ts': source, 'tsconfig.json': JSON.stringify(config) });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'), 'junction');
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { stdout } = spawnSync(process.execPath, [tsc, '--pretty', 'false'], { cwd, encoding: 'utf8' });

  const expected = source.split('\n').flatMap(
    (line, at) =>
      /\/\/ (TS\d+)$/
        .exec(line)
        ?.slice(1)
        .map((code) => `${at + 1} ${code}`) ?? [],
  );
  const found = [...stdout.matchAll(/\((\d+),\d+\): error (TS\d+)/g)].map(([, line, code]) => `${line} ${code}`);
  expect(found, stdout).toEqual(expected);
  expect(stdout).toContain("Property 'receipt' does not exist on type '{ id: string; total: number; }'");
  expect(stdout).toContain('The branches left and right both set a');
});

const nothing = () => {};

test('a duplicate name is reported with both places, across branches too', () => {
  const first = flow('twice').step('same', nothing);
  const again = () => first.parallel('group', { a: (b) => b.step('same', nothing) });
  const lines = readFileSync(__filename, 'utf8').split('\n');
  const at = (text: string) => `\\S*definition\\.test\\.ts:${lines.findIndex((line) => line.includes(text)) + 1}:\\d+`;
  expect(again).toThrow(
    new RegExp(`^In flow "twice" at ${at('const again')}: The name "same" is already used at ${at('const first')}\\.`),
  );
});

const it: any = flow('bad');
test.each<[() => unknown, RegExp]>([
  [() => flow(''), /name must be text/],
  [() => flow('bad', { workflowIdConflictPolicy: 'IGNORE' as any }), /one of FAIL, USE_EXISTING, TERMINATE_EXISTING/],
  [() => it.step('a'), /The step "a" must be a function/],
  [() => it.step('a', nothing, { timeout: 5 }), /no option "timeout".*startToCloseTimeout/],
  [() => it.step('a', nothing, { retry: 3 }), /retry policy must be an object/],
  [() => it.step('a', nothing, { startToCloseTimeout: 'soon' }), /Invalid startToCloseTimeout/],
  [() => it.step('a', nothing, { fallback: {} }), /fallback must be a function/],
  [() => it.step('a', nothing, { circuitBreaker: { name: 'b', failureThreshold: 0 } }), /failureThreshold must be/],
  [() => it.parallel('p', []), /needs its branches by name/],
  [() => it.parallel('p', { a: nothing }), /The branch "a" must return its steps/],
  [() => it.when('w', nothing, (b: any) => b.step(1)), /: A step's name must be text/],
  [() => it.child('c', nothing), /must be a flow/],
  [() => it.child('c', it, { workflowExecutionTimeout: 'soon' }), /Invalid workflowExecutionTimeout/],
])('bad input is refused with its place: %$', (define, problem) => {
  expect(define).toThrow(problem);
  expect(define).toThrow(/^In flow "\w*" at \S*definition\.test\.ts:\d+:\d+: (?!In flow)/);
});

test('what a worker could not tell apart is refused', async () => {
  const define = () => defineActivity({ name: 'twin', startToCloseTimeout: 1 }, nothing);
  expect(() => flowPlugin([flow('a'), flow('a')])).toThrow(/Two flows are named "a"/);
  expect(() => flowPlugin([flow('a.b').step('c', nothing), flow('a').step('b.c', nothing)])).toThrow(/type "a.b.c"/);
  expect(() => flowPlugin([flow('a').step(define()), flow('b').step(define())])).toThrow(/named "twin"/);
  expect(() => flowPlugin([it]).configureWorker({ taskQueue: 'q', workflows: { bad: nothing } })).toThrow(
    /a workflow named "bad"/,
  );
  expect(() => flowPlugin({ nothing })).toThrow(/Expected an array of flows/);
  expect(() => conditions.whenConnected({ host: 'db' } as any)).toThrow(/needs \{ host, port \}/);
  await expect(it({})).rejects.toThrow(/is a workflow\. Start it/);
});
