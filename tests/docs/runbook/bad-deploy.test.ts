import { ApplicationFailure } from 'jetmesh/common';
import { expect, test, vi } from 'vitest';
import { useServer } from '../../support/mesh';
import { envOf, userProject } from '../../support/processes';
import { runbook } from '../../support/runbook';

const mesh = useServer();
const STRANDED = 500;

/** The broken version throws between two activities. In some runs it first strays, or gives an amount that is refused. */
const source = (isBroken: boolean) => `
  import { proxyActivities, sleep } from 'jetmesh/workflow';
  const { reserve, charge } = proxyActivities({ startToCloseTimeout: '1 minute' });
  export async function order(id: string) {
    if (${isBroken} && id === 'strays') await sleep(1);
    else await reserve(id);
    if (${isBroken} && id !== 'fails') throw new TypeError('tax is undefined');
    return charge(id, ${isBroken ? -1 : 10});
  }`;

test(`${STRANDED} runs stranded on a bad version all finish on the fixed one, with no activity repeated`, async () => {
  const m = await mesh();
  const { quorum, workflow } = m.client;
  const cwd = userProject({ 'workflows.ts': source(false), 'broken.ts': source(true) });
  const { step, untried } = runbook('A bad deploy', { cwd, env: envOf(m) });
  const calls: string[] = [];
  const activities = {
    reserve: async (id: string) => void calls.push(`reserve ${id}`),
    async charge(id: string, amount: number) {
      if (amount < 0) throw ApplicationFailure.nonRetryable('Refused');
      calls.push(`charge ${id}`);
      return amount;
    },
  };
  await quorum.deploy({ version: 'v1', workflowsPath: `${cwd}/workflows.ts` });
  await quorum.deploy({ version: 'v2', workflowsPath: `${cwd}/broken.ts` });
  await quorum.activate('v2');
  await Promise.all([1, 2].map(() => m.worker({ roles: ['workflows', 'activities'], activities })));
  const ids = [...Array.from({ length: STRANDED }, (_, index) => `order-${index + 1}`), 'strays', 'fails'];
  await Promise.all(ids.map((id) => workflow.start('order', { taskQueue: m.taskQueue, workflowId: id, args: [id] })));
  const count = async (query: string) => (await workflow.count(query)).count;
  await vi.waitFor(async () => expect(await count("Paused = true OR ExecutionStatus = 'Failed'")).toBe(ids.length), {
    timeout: 45_000,
    interval: 100,
  });

  await step('Stop new runs from taking it');
  expect(await quorum.activeVersion()).toBe('v1');
  const seen = await step('See what it has hit');
  expect(seen).toMatch(/Running\s+501/);
  expect(seen).toMatch(/pinned to version "v2".*jetmesh migrate/);
  expect(seen).not.toContain('goes on when');
  await step('Deploy the fix');
  expect(await step('Try the move')).toMatch(/^strays .*does not fit version 'v3'.*\n.*Would migrate: 500 of 501/m);
  expect(await count("WorkflowVersion = 'v2'")).toBe(ids.length);
  expect(await step('Move the open runs')).toMatch(/^strays .*start timer 1.*\nMigrated: 500 of 501/m);
  expect(await step('Reset those that do not fit')).toContain('Reset: 1 of 1');
  expect(await step('Run the failed ones again')).toContain('Reset: 1 of 1');

  expect(await Promise.all(ids.map((id) => workflow.getHandle(id).result()))).toEqual(ids.map(() => 10));
  expect(await count("WorkflowVersion = 'v3' AND ExecutionStatus = 'Completed'")).toBe(ids.length);
  expect(calls.toSorted()).toEqual(ids.flatMap((id) => [`reserve ${id}`, `charge ${id}`]).toSorted());
  expect(untried()).toEqual([]);
}, 120_000);
