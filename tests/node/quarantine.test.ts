import { expect, onTestFinished, test, vi } from 'vitest';
import { CRASHES_BEFORE_QUARANTINE, KILLED_ITS_NODE } from '../../src/engine/workflow-crashes';
import { Runs } from '../../src/storage/runs';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();
const RUNS = 8;

test('a stopping node skips the trials that still wait, and the next node holds them', async () => {
  const m = await mesh();
  const workflows = { quick: async () => 'done' };
  const handles = await Promise.all(Array.from({ length: RUNS }, () => m.client.workflow.start('quick', m.ids())));

  const { load, commit } = Runs.prototype;
  onTestFinished(() => void vi.restoreAllMocks());
  const [doubted, tried] = [new Set<string>(), new Set<string>()];
  const [allWait, firstIsTried, isStopping] = [latch(), latch(), latch()];
  vi.spyOn(Runs.prototype, 'load').mockImplementation(async function (this: Runs, workflowId) {
    const loaded = await load.call(this, workflowId);
    loaded.head.run!.doubts = CRASHES_BEFORE_QUARANTINE;
    return loaded;
  });
  vi.spyOn(Runs.prototype, 'commit').mockImplementation(function* (this: Runs, loaded, draft, storeRetry) {
    const { workflowId, run } = draft.head;
    if (run!.trial) {
      firstIsTried.open();
      yield isStopping.opened;
    }
    const isStored = yield* commit.call(this, loaded, draft, storeRetry);
    if (doubted.has(workflowId)) tried.add(workflowId);
    if (isStored && doubted.add(workflowId).size === RUNS) allWait.open();
    return isStored;
  });

  const worker = await m.worker({ workflows });
  await Promise.all([allWait.opened, firstIsTried.opened]);
  const stopped = worker.stop();
  isStopping.open();
  await stopped;
  expect(tried.size).toBe(1);

  vi.restoreAllMocks();
  await m.worker({ workflows });
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual(Array(RUNS).fill('done'));
});

test('a run goes on at once if the node whose death paused it was only cut off', async () => {
  const m = await mesh();
  const handle = await m.client.workflow.start('quick', m.ids());

  const { load, commit } = Runs.prototype;
  onTestFinished(() => void vi.restoreAllMocks());
  let mark: string | undefined;
  let hasLostCommit = false;
  vi.spyOn(Runs.prototype, 'load').mockImplementation(async function (this: Runs, workflowId) {
    const loaded = await load.call(this, workflowId);
    const run = loaded.head.run!;
    if (run.status !== 'RUNNING') return loaded;
    run.doubts = CRASHES_BEFORE_QUARANTINE;
    if (!hasLostCommit) return loaded;
    // What another node has stored meanwhile.
    const [sinceMs, harm] = [Date.now(), { count: 1, codeIds: [] }];
    const pause = { failure: KILLED_ITS_NODE, attempts: 1, sinceMs, retryAtMs: sinceMs + 3_600_000, harm };
    Object.assign(run, { trial: undefined, paused: { ...pause, deadMark: mark } });
    return loaded;
  });
  vi.spyOn(Runs.prototype, 'commit').mockImplementation(function* (this: Runs, loaded, draft, storeRetry) {
    if (mark !== undefined && !hasLostCommit) return !(hasLostCommit = true);
    mark ??= draft.head.run!.trial;
    return yield* commit.call(this, loaded, draft, storeRetry);
  });

  await m.worker({ workflows: { quick: async () => 'done' } });
  expect(await handle.result()).toBe('done');
  expect(hasLostCommit).toBe(true);
});
