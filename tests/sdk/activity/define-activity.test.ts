import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { defineActivity } from 'jetmesh/activity';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { expect, onTestFinished, test } from 'vitest';
import { useServer } from '../../support/mesh';
import * as activities from './fixtures/activities';
import { declared } from './fixtures/workflows';

const mesh = useServer();
const workflowsPath = new URL('./fixtures/workflows.ts', import.meta.url).pathname;
const quick = { startToCloseTimeout: '1s' };

function project(files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), 'define-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return join(folder, 'workflows.js');
}

test.each([
  ['bundled', { workflowsPath }],
  ['in-process', { workflows: { declared } }],
])('a %s workflow schedules defined activities, and only the outer of two nested ones retries', async (_, code) => {
  const { client, worker, ids } = await mesh();
  activities.calls.length = 0;
  await worker({ ...code, activities });
  const result = await client.workflow.execute(declared, ids());
  expect(result).toEqual(['shop.timeout', 42, 7, 'shop.outer MAXIMUM_ATTEMPTS_REACHED']);
  expect(activities.calls).toEqual([1, 2, 3].map((attempt) => `inner in shop.outer ${attempt}`));
});

test("a bundle holds none of the activities' code", async () => {
  const { code } = await bundleWorkflowCode({ workflowsPath });
  expect(code).toContain('shop.outer');
  expect(code).not.toMatch(/top-secret|hostname|activityInfo|process\.pid/);
});

test('activities that were compiled to CommonJS can be imported too', async () => {
  const { client, worker, ids } = await mesh();
  const compiled = project({
    'workflows.js': `const a = require('./activities'); exports.run = () => a.read();`,
    'activities.js': `"use strict";
      Object.defineProperty(exports, "__esModule", { value: true });
      exports.read = exports.LIMIT = void 0;
      const fs_1 = require("node:fs");
      const activity_1 = require("jetmesh/activity");
      exports.LIMIT = '9s';
      exports.read = (0, activity_1.defineActivity)({ name: 'shop.timeout', startToCloseTimeout: exports.LIMIT }, fs_1.readFile);`,
  });
  await worker({ workflowsPath: compiled, activities: { 'shop.timeout': () => activities.timeout(1000) } });
  expect(await client.workflow.execute('run', ids())).toBe(9);
});

test('outside a workflow it is a plain function', async () => {
  expect(await defineActivity({ name: 'add', ...quick }, (a: number, b: number) => a + b)(1, 2)).toBe(3);
});

test('mistakes are refused', async () => {
  const { worker } = await mesh();
  expect(() => defineActivity({ name: 'a' }, () => 1)).toThrow('startToCloseTimeout');
  expect(() => defineActivity({ name: '', ...quick }, () => 1)).toThrow("activity's name");
  expect(() => defineActivity({ name: 'a', ...quick, autoHeartbeat: true }, () => 1)).toThrow(
    'needs a heartbeatTimeout',
  );
  const twins = { a: () => 1, b: defineActivity({ name: 'a', ...quick }, () => 2) };
  await expect(worker({ activities: twins })).rejects.toThrow('named "a"');
  const mixed = project({
    'workflows.js': `import { defineActivity } from 'jetmesh/activity'; import { sleep } from 'jetmesh/workflow';
      export const a = defineActivity({ name: 'a' }, () => 1); export const run = () => sleep(1);`,
  });
  await expect(bundleWorkflowCode({ workflowsPath: mixed })).rejects.toThrow('a file of its own');
});
