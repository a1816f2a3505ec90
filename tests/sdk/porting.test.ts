// A program written for Temporal, compiled under `strict` against the built package and run as a process of its own.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import * as root from 'jetmesh';
import * as activity from 'jetmesh/activity';
import * as client from 'jetmesh/client';
import * as common from 'jetmesh/common';
import * as workflow from 'jetmesh/workflow';
import { afterAll, beforeAll, expect, test } from 'vitest';

const repository = join(import.meta.dirname, '../..');
const project = mkdtempSync(join(tmpdir(), 'jetmesh-porting-'));
let server: root.EmbeddedServer;
let complaints: string;

function write(name: string, text: string) {
  mkdirSync(dirname(join(project, name)), { recursive: true });
  writeFileSync(join(project, name), text);
}

async function node(...args: string[]) {
  const env = { ...process.env, JETMESH_ADDRESS: server.address };
  return (await promisify(execFile)(process.execPath, args, { cwd: project, env, timeout: 55_000 })).stdout;
}

beforeAll(async () => {
  server = await root.startServer();
  cpSync(join(import.meta.dirname, 'fixtures/ported'), project, { recursive: true });
  for (const entry of ['activity', 'client', 'common', 'common/lib/encoding', 'proto', 'worker', 'workflow']) {
    write(`node_modules/@temporalio/${entry}/index.js`, `module.exports = require('jetmesh/${entry}');`);
    write(`node_modules/@temporalio/${entry}/index.d.ts`, `export * from 'jetmesh/${entry}';`);
    write(`node_modules/@temporalio/${entry}/package.json`, '{ "main": "index.js" }');
  }
  for (const name of ['jetmesh', 'aliased']) symlinkSync(repository, join(project, 'node_modules', name));
  symlinkSync(join(repository, 'node_modules/@types'), join(project, 'node_modules/@types'));
  const compilerOptions = { strict: true, module: 'node16', target: 'es2022', types: ['node'], skipLibCheck: true };
  write('tsconfig.json', JSON.stringify({ compilerOptions: { ...compilerOptions, rootDir: '.', outDir: 'lib' } }));
  complaints = await node(join(repository, 'node_modules/typescript/bin/tsc')).catch(
    (error) => error.stdout || error.message,
  );
});

afterAll(async () => {
  await server.stop();
  rmSync(project, { recursive: true });
});

test('typical Temporal code compiles under strict, and wrong argument types do not', () => {
  expect(complaints).toBe('');
});

test.concurrent('processes exit by themselves, after a shutdown signal and with no connection closed', async () => {
  expect(JSON.parse(await node('lib/main.js'))).toEqual({
    seen: ['IllegalStateError', 'poked', 'approved by finance', 'trace', 'trace', true],
    totals: [40, 42, 42],
    receipt: 'customer-1:42',
    state: 'STOPPED',
  });
});

test.concurrent('an ES module reaches the entries through an alias and through re-exports', async () => {
  expect(JSON.parse(await node('lib/imports.mjs'))).toEqual(['rested', 1, 'WorkflowNotFoundError']);
});

test('each entry also exports what Temporal’s does', () => {
  const failures =
    'TemporalFailure ApplicationFailure ActivityFailure ChildWorkflowFailure TimeoutFailure CancelledFailure ' +
    'TerminatedFailure ServerFailure WorkflowExecutionAlreadyStartedError';
  const policies = 'WorkflowIdReusePolicy WorkflowIdConflictPolicy';
  for (const [entry, names] of [
    [workflow, `${failures} ${policies} ActivityCancellationType rootCause defaultPayloadConverter AsyncLocalStorage`],
    [client, `${failures} ${policies} WorkflowNotFoundError`],
    [activity, 'ApplicationFailure CancelledFailure CompleteAsyncError'],
    [common, `${failures} TimeoutType RetryState ValueError IllegalStateError HandlerUnfinishedPolicy toPayloads`],
  ] as const) {
    expect(names.split(' ').filter((name) => !(name in entry))).toEqual([]);
  }
});
