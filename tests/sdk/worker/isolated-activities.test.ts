import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { activityInfo } from 'jetmesh/activity';
import { DefaultLogger, type IsolatedActivitiesOptions, type LogEntry, type WorkerOptions } from 'jetmesh/worker';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { DEFAULT_LANE } from '../../../src/engine/lanes';
import { taskOf } from '../../../src/engine/task';
import { planIsolation } from '../../../src/sdk/worker/isolated/options';
import { Runner } from '../../../src/sdk/worker/isolated/runner';
import { openMesh, rejection, useServer } from '../../support/mesh';
import { descendantsOf, hasEnded } from '../../support/process-table';
import { envOf, jetmesh, scratchFolder, serve, userProject } from '../../support/processes';

// A runner is started from compiled files, so its worker comes from dist/ too.
const requireBuilt = createRequire(import.meta.url);
const { Worker } = requireBuilt('jetmesh/worker') as typeof import('jetmesh/worker');
const wf = requireBuilt('jetmesh/workflow') as typeof import('jetmesh/workflow');

const mesh = useServer();
const path = join(__dirname, 'fixtures/isolated.ts');
const until = <T>(check: () => T) => vi.waitUntil(check, { timeout: 50_000, interval: 10 });
const ONCE = { startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } } as const;

const workflows = {
  call({ isLocal, ...options }: { isLocal?: true }, name: string, ...args: unknown[]) {
    return (isLocal ? wf.proxyLocalActivities : wf.proxyActivities)({ ...ONCE, ...options })[name](...args);
  },
  async invest() {
    const { earn, double } = wf.proxyActivities(ONCE);
    return double(await earn());
  },
};

async function open(isolated: Partial<IsolatedActivitiesOptions>, more: Partial<WorkerOptions> = {}) {
  const { address, namespace, taskQueue, client, ids } = await mesh();
  const logs: LogEntry[] = [];
  const logger = new DefaultLogger('DEBUG', (entry) => logs.push(entry));
  const isolatedActivities = { path, ...isolated };
  const worker = await Worker.create({ address, namespace, taskQueue, logger, workflows, isolatedActivities, ...more });
  const running = worker.run();
  const stop = async () => (worker.getState() === 'RUNNING' && worker.shutdown(), running);
  onTestFinished(stop);
  const start = (options: object, ...args: unknown[]) =>
    client.workflow.start('call', { ...ids(), args: [options, ...args] });
  const call = async (options: object, ...args: unknown[]) => (await start(options, ...args)).result();
  const failureOf = async (options: object, ...args: unknown[]) =>
    (await rejection(call(options, ...args))).cause.cause;
  const logged = (message: string) => logs.filter((entry) => entry.message.includes(message));
  return { address, namespace, taskQueue, client, ids, start, call, failureOf, logged, stop };
}

async function pidIn(file: string): Promise<number> {
  return (await until(() => existsSync(file) && Number(readFileSync(file, 'utf8')))) as number;
}

describe.each(['process', 'thread'] as const)('in a %s', (mode) => {
  test('an activity whose returned body stalls is not run again', async () => {
    const { call, failureOf } = await open({ mode });
    await call({}, 'where');
    const failure = await failureOf({ startToCloseTimeout: '2s', retry: {} }, 'stall');
    expect(failure.message).toMatch(/did not end in time.* not retried/);
    expect(await call({}, 'echo', 1)).toBe(1);
  });

  test('the activity API works, and one runner serves queued, eager and local calls', async () => {
    const { client, ids, start, call, failureOf, logged } = await open({ mode });
    const place = await call({ retry: {} }, 'where');
    expect(place).not.toMatch(new RegExp(`^${process.pid} 0$`));
    expect(await call({ allowEagerDispatch: false }, 'declared')).toBe(place);
    expect(await call({ isLocal: true }, 'where')).toBe(place);

    const value = { at: new Date(1), set: new Set([1n]), text: 'x'.repeat(400_000) };
    expect(await call({}, 'echo', value)).toEqual(value);
    expect(await client.workflow.execute('invest', ids())).toEqual({ cents: 4 });

    const refused = await failureOf({ retry: {} }, 'refuse');
    expect(refused).toMatchObject({ message: 'No', type: 'Refused', details: [1n], cause: { message: 'Too much' } });
    expect(refused.stack).toContain('isolated.ts');

    const waiting = await start({}, 'later');
    await client.activity.complete((await until(() => logged('Token')[0])).meta!.token, 'from outside');
    expect(await waiting.result()).toBe('from outside');

    const handle = await start({ retry: { initialInterval: 1 } }, 'useContext');
    const heartbeatDetails = new Map([['done', 7n]]);
    expect(await handle.result()).toEqual({
      activityType: 'useContext',
      attempt: 2,
      heartbeatDetails,
      count: 1,
      status: 'RUNNING',
    });
    const chunks: unknown[] = [];
    for await (const entry of handle.readStream()) if (entry.type === 'chunk') chunks.push(entry.value);
    expect(chunks).toEqual(['attempt 1', 'attempt 2']);
    expect(logged('Inside')[0].meta).toMatchObject({ workflowId: handle.workflowId, at: new Date(0) });
    expect(await call({ heartbeatTimeout: 1_000 }, 'beat', 1_300)).toBe('alive');
  });

  test('G11: a crash costs only its own attempt, and names its cause', async () => {
    const { start, call, failureOf, logged } = await open({ mode, maxHeapMb: 64, maxConcurrent: 2 });
    const bystander = await start({ cancellationType: 'WAIT_CANCELLATION_COMPLETED' }, 'tidy');
    await until(() => logged('Begun').length);
    const causes = {
      exit: 'exited with code 3',
      throw: 'an uncaught exception: Expected property name',
      reject: 'an unhandled rejection: Nobody listens',
      hoard: 'ran out of memory',
    };
    for (const [how, cause] of Object.entries(causes)) {
      const expected = { type: 'IsolatedActivityCrash', nonRetryable: false, message: expect.stringContaining(cause) };
      expect(await failureOf({}, 'crash', how)).toMatchObject(expected);
    }
    await call({}, 'leaveFailure');
    await call({}, 'nap', 400);
    await until(() => logged('left work running').length);

    await bystander.cancel();
    await rejection(bystander.result());
    expect(logged('Tidied')[0].meta).toMatchObject({ cancelRequested: true });
    expect(logged('by force')).toEqual([]);
  });

  test('a timeout stops a blocked command, and a cancellation or a shutdown stops a loop', async () => {
    const { start, failureOf, logged, stop } = await open({ mode, cancelGraceTime: 50, maxConcurrent: 1 });
    const file = join(scratchFolder(), 'pid');
    expect(await failureOf({ startToCloseTimeout: 700 }, 'block', file)).toMatchObject({
      timeoutType: 'START_TO_CLOSE',
    });
    const pid = await pidIn(file);
    await until(() => hasEnded(pid));

    const spinning = await start({ cancellationType: 'WAIT_CANCELLATION_COMPLETED' }, 'spin');
    await until(() => logged('Begun').length === 1);
    await spinning.cancel();
    expect((await rejection(spinning.result())).cause.name).toBe('CancelledFailure');

    await start({}, 'spin');
    await until(() => logged('Begun').length === 2);
    await stop();
    expect(logged('by force').map(({ meta }) => meta!.reason)).toEqual(['TIMED_OUT', 'CANCELLED', 'WORKER_SHUTDOWN']);
  });
});

test('the pool is bounded, waiting for it costs no attempt its time, and other activities run as before', async () => {
  const activities = { where: () => 'here', nap: () => 'replaced' };
  const { call, stop } = await open({ names: ['nap'], maxConcurrent: 2 }, { activities });
  const kinds = [{}, { retry: { maximumAttempts: 2 } }, { isLocal: true }];
  const naps = Array.from({ length: 12 }, (_, index) =>
    call({ ...kinds[index % 3], startToCloseTimeout: 1_200 }, 'nap', 250),
  );
  expect(await call({}, 'where')).toBe('here');
  const pids = [...new Set(await Promise.all(naps))].map((place) => parseInt(place));
  expect(pids).toHaveLength(2);
  await stop();
  expect(pids.every(hasEnded)).toBe(true);
});

test('an eager task whose process is still loading runs once, although its run sends it to the queue too', async () => {
  const folder = scratchFolder();
  const [slow, hold, loading, paid] = ['slow.cjs', 'hold', 'loading', 'paid'].map((name) => join(folder, name));
  writeFileSync(
    slow,
    `const fs = require('node:fs');
    while (fs.existsSync(${JSON.stringify(hold)})) {
      fs.writeFileSync(${JSON.stringify(loading)}, '');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    }
    exports.pay = () => fs.writeFileSync(${JSON.stringify(paid)}, '');`,
  );
  const { address, namespace, taskQueue, start, stop } = await open({ path: slow });
  writeFileSync(hold, '');
  onTestFinished(() => rmSync(hold, { force: true }));
  const handle = await start({ retry: { initialInterval: 1 } }, 'pay');
  await until(() => existsSync(loading));

  const { connection, worker } = await openMesh(address, { namespace });
  const { tasks, runs } = await connection.openMesh(namespace);
  const { workflowId } = handle;
  const run = (await runs.load(workflowId)).head.run!;
  const scheduled = (await runs.readEvents(workflowId, run)).find((event) => event.type === 'activityScheduled')!;
  expect(scheduled.eager).toBe(true);
  // From here on the first worker pulls no task, so the copy goes to the second.
  const stopped = stop();
  const attempts: number[] = [];
  await worker({ taskQueue, activities: { pay: () => attempts.push(activityInfo().attempt) } });
  // What the owner sends after any reload of the run.
  await tasks.send({ ...taskOf(workflowId, run, scheduled), resent: true, mayHaveBegun: true }, DEFAULT_LANE, false);
  await until(() => attempts.length);
  rmSync(hold);
  await stopped;
  expect({ attempts, hasPaidTwice: existsSync(paid) }).toEqual({ attempts: [1], hasPaidTwice: false });
});

test('a process that cannot be started leaves no timer behind, which would end the worker later', () => {
  // The system refuses a variable of this length at once, as it refuses any process when memory is short.
  vi.stubEnv('TOO_LONG', 'x'.repeat(4_000_000));
  vi.useFakeTimers();
  try {
    const setup = { path, converterPaths: {}, codecCount: 0 };
    expect(() => new Runner(planIsolation({ path }), setup, new DefaultLogger())).toThrow('E2BIG');
    expect(vi.getTimerCount()).toBe(0);
  } finally {
    vi.useRealTimers();
    vi.unstubAllEnvs();
  }
});

test.each<[object, object, string]>([
  [{ path: 'missing.ts' }, {}, 'missing.ts, which does not exist'],
  [{ names: ['nop'] }, {}, "no activity 'nop' to isolate"],
  [{ mode: 'fork' }, {}, "mode must be 'process' or 'thread'"],
  [{ misspelt: 1 }, {}, 'no option "misspelt"'],
  [{}, { dataConverter: { payloadConverter: { toPayload() {}, fromPayload() {} } } }, 'payloadConverterPath'],
])('%j is refused before any task is taken', async (isolated, more, message) => {
  expect((await rejection(open(isolated, more))).message.replaceAll('"', "'")).toContain(message.replaceAll('"', "'"));
});

test('a node isolates what its flags name, with its converter, and leaves no process behind when it is killed', async () => {
  const testMesh = await mesh();
  const cwd = userProject({
    'package.json': '{ "type": "module" }',
    'activities.ts': readFileSync(path),
    'workflows.ts': `import { proxyActivities } from 'jetmesh/workflow';
      export const call = (name, ...args) => proxyActivities({ startToCloseTimeout: '1h' })[name](...args);`,
    'converter.ts': `import { CompositePayloadConverter, JsonPayloadConverter, UndefinedPayloadConverter } from 'jetmesh/common';
      export const dataConverter = {
        payloadConverter: new CompositePayloadConverter(new UndefinedPayloadConverter(), new JsonPayloadConverter()),
      };`,
  });
  const options = { cwd, env: envOf(testMesh) };
  expect((await jetmesh(['node', '--workflows', 'workflows.ts', '--isolate', 'all'], options)).stderr).toContain(
    '--activities',
  );
  const code = ['--workflows', 'workflows.ts', '--activities', 'activities.ts', '--data-converter', 'converter.ts'];
  const node = await serve(['node', ...code, '--isolate', 'block,renamed'], options);
  const { client, ids } = testMesh;
  expect(await client.workflow.execute('call', { ...ids(), args: ['where'] })).toBe(`${node.pid} 0`);
  expect(await client.workflow.execute('call', { ...ids(), args: ['declared'] })).not.toBe(`${node.pid} 0`);

  await client.workflow.start('call', { ...ids(), args: ['block', join(cwd, 'pid')] });
  const pid = await pidIn(join(cwd, 'pid'));
  const started = descendantsOf(node.pid);
  expect(started).toContain(pid);
  await node.kill();
  await until(() => started.every(hasEnded));
});
