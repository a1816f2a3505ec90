// What was changed to match Temporal must not change a run that began before.
import { join } from 'node:path';
import { bundleWorkflowCode, Worker } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { encode } from '../../src/storage/records';
import { DEFAULT_SETTINGS } from '../../src/storage/settings';
import { useServer } from '../support/mesh';
import histories from './fixtures/format-1.json';

const mesh = useServer();
const workflowBundle = await bundleWorkflowCode({ workflowsPath: join(import.meta.dirname, 'fixtures/format-1.js') });
const types = histories.map(({ workflowId }) => workflowId);
const seenIn = ({ events }: any): string => events.find(({ type }) => type === 'activityScheduled').activityType;

async function errorsOf(replayed: unknown[]) {
  const names: (string | undefined)[] = [];
  for await (const { error } of Worker.runReplayHistories({ workflowBundle }, replayed as any)) names.push(error?.name);
  return names;
}

test('runs that d64d9f7 left open replay as they ran', async () => {
  expect(await errorsOf(histories)).toEqual(types.map(() => undefined));
});

test('none of them would, if it were taken for a run of format 2', async () => {
  const marked = histories.map((history) => ({
    ...history,
    events: history.events.map((event) => (event.type === 'activated' ? { ...event, seed: 'any' } : event)),
  }));
  expect(await errorsOf(marked)).toEqual(types.map(() => 'DeterminismViolationError'));
});

test('while an older node may share the namespace, new runs do what that node would replay', async () => {
  const { connection, namespace, worker, client, ids } = await mesh();
  await (await connection.backend.open(namespace)).bucket('mesh').write('settings', encode(DEFAULT_SETTINGS, 1));
  const activities = Object.fromEntries(histories.map((history) => [seenIn(history), async () => {}]));
  await worker({ workflowBundle, activities, upgradeFormat: false });
  const run = async (type: string) =>
    (await client.workflow.signalWithStart(type, { ...ids(), signal: 'go' })).result();
  expect(await Promise.all(types.map(run))).toEqual(histories.map(seenIn));
});
