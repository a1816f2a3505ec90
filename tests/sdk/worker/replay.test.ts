import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { AesGcmCodec } from 'jetmesh/common';
import { DeterminismViolationError, ReplayError, Worker } from 'jetmesh/worker';
import { deprecatePatch, patched, proxyActivities, sleep } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';

const mesh = useServer();
const { echo } = proxyActivities({ startToCloseTimeout: '10s' });

const versions = {
  original: async (bytes: Uint8Array) => ((await echo(bytes))[0] === 7 ? echo('seven') : sleep(1)),
  edited: async (bytes: Uint8Array) => (await sleep(1), versions.original(bytes)),
  guarded: async (bytes: Uint8Array) => (patched('nap') ? versions.edited(bytes) : versions.original(bytes)),
  deprecated: async (bytes: Uint8Array) => (deprecatePatch('nap'), versions.edited(bytes)),
};

async function record(order: unknown, options = {}) {
  const m = await mesh(options);
  await m.worker({ workflows: { order }, activities: { echo: async (value: unknown) => value }, ...options });
  const handle = await m.client.workflow.start('order', {
    ...m.ids(),
    args: [Uint8Array.of(7)],
    memo: { $bytes: 'x' },
  });
  await handle.result();
  return handle.fetchHistory();
}

test('a history replays as it is, parsed from JSON, or as JSON text, and needs its codec', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const history = await record(versions.original, { dataConverter });
  const json = JSON.stringify(history);
  for (const form of [history, json, JSON.parse(json)]) {
    await Worker.runReplayHistory({ workflows: { order: versions.original }, dataConverter }, form);
    const edited = Worker.runReplayHistory({ workflows: { order: versions.edited }, dataConverter }, form);
    await expect(edited).rejects.toThrow(/event 3: history holds "schedule activity 1 \(echo\)"/);
  }
  expect(await rejection(Worker.runReplayHistory({ workflows: { order: versions.original } }, json))).toBeInstanceOf(
    ReplayError,
  );
});

test('each step of a patch replays the histories that it should, and no others', async () => {
  const histories = [
    await record(versions.original),
    await record(versions.guarded),
    await record(versions.deprecated),
  ];
  const fits = async (order: unknown) => {
    const results = [];
    const items = histories.map((history) => ({ workflowId: history.workflowId, history }));
    for await (const { runId, error } of Worker.runReplayHistories({ workflows: { order } }, items)) {
      expect(runId).toBe(histories[results.length].runId);
      if (error) expect(error).toBeInstanceOf(DeterminismViolationError);
      results.push(!error);
    }
    return results;
  };
  expect(await fits(versions.original)).toEqual([true, false, false]);
  expect(await fits(versions.guarded)).toEqual([true, true, true]);
  expect(await fits(versions.deprecated)).toEqual([false, true, true]);
  expect(await fits(versions.edited)).toEqual([false, false, true]);
});

test('bundled code replays, and a bug, a missing type or a bad history is a ReplayError', async () => {
  const m = await mesh();
  const workflowsPath = join(import.meta.dirname, '../../features/schedules/fixtures/ticks.ts');
  await m.worker({ workflowsPath });
  const handle = await m.client.workflow.start('coin', m.ids());
  await handle.result();
  const history = await handle.fetchHistory();
  await Worker.runReplayHistory({ workflowsPath }, JSON.stringify(history));

  const broken = { coin: async () => JSON.parse('{') };
  for (const [workflows, given] of [
    [broken, history],
    [{ other: broken.coin }, history],
    [broken, { events: [] }],
    [broken, 'nonsense'],
  ]) {
    expect(await rejection(Worker.runReplayHistory({ workflows: workflows as object }, given))).toBeInstanceOf(
      ReplayError,
    );
  }
});
