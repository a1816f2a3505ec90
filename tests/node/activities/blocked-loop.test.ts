import { writeFileSync } from 'node:fs';
import { afterAll, expect, test, type TestContext, vi } from 'vitest';
import type { Blocking } from '../../drills/node';
import { openSite, taskQueue } from '../../drills/site';
import { stage } from '../../support/stage.mjs';

const staged = stage('drills');
afterAll(staged.remove);

const WAYS = ['queued', 'eager', 'local'];
const ONCE = { retry: { maximumAttempts: 1 } };
/** Longer than a lease, and than it takes another node to adopt the blocked one's workflows and ask about their activities. */
const BLOCK_MS = 10_200;

const launches: Promise<unknown>[] = [];

/** The first node gets every activity that is started before the second is told to join. */
async function withTwoNodes({ onTestFinished }: TestContext) {
  const launch = openSite(staged.dir).then((site) => {
    onTestFinished(site.close);
    return Promise.all([site, site.addNode(), site.addNode({}, true)]);
  });
  launches.push(launch);
  const [site, first, second] = await launch;
  // Processes that are starting would starve the nodes of a test that has begun.
  await Promise.allSettled(launches);
  const call = (workflowId: string, how: string, name: string, input?: Blocking | number, options = {}) =>
    site.client.workflow.execute('call', { taskQueue, workflowId, args: [how, name, input, options] });
  const attempts = async () =>
    (await site.begins()).map(({ workflowId, attempt }) => `${workflowId} ${attempt}`).sort();
  /** On starved cores the lease thread takes seconds to start. A short block that is logged shows that it has. */
  async function untilThreadRuns() {
    for (let round = 0; !site.log().includes('blocked the event loop'); round++)
      await call(`warm-up-${round}`, 'queued', 'render', { blockMs: 1_200 });
    writeFileSync(site.activityLog, '');
  }
  return { untilThreadRuns, site, first, second, call, attempts, tell: () => void first.kill('SIGUSR2') };
}

test.concurrent(
  'neighbours cost only time: a blocked event loop costs no activity an attempt (G11)',
  async (context) => {
    const { site, first, second, call, attempts, tell, untilThreadRuns } = await withTwoNodes(context);
    await untilThreadRuns();
    const neighbours: Record<string, [how: string, options: object]> = {
      'paid-once': ['queued', ONCE],
      'paid-once-locally': ['local', ONCE],
      'paid-eagerly': ['eager', {}],
      heartbeating: ['queued', { ...ONCE, heartbeatTimeout: '4s' }],
      'auto-heartbeating': ['eager', { heartbeatTimeout: '4s', autoHeartbeat: true }],
    };
    const held = Object.entries(neighbours).map(([id, [how, options]]) => call(id, how, 'pay', undefined, options));
    held.push(call('blocker', 'eager', 'render', { blockMs: BLOCK_MS, whenTold: true, isNative: true }));
    await site.untilBegun(held.length);
    await second.join();

    // The blocked node has pulls open, so some of these tasks go to it and lie unread.
    tell();
    const freshIds = Array.from({ length: 24 }, (_, index) => `fresh-${index}`);
    const fresh = await Promise.all(freshIds.map((id) => call(id, 'queued', 'work', 0)));

    expect(await Promise.all(held)).toEqual(held.map(() => first.pid));
    expect(fresh).toContain(second.pid);
    expect(await attempts()).toEqual(
      [...Object.keys(neighbours), 'blocker', ...freshIds].map((id) => `${id} 1`).sort(),
    );
    await vi.waitFor(() => expect(site.log()).toMatch(/Activity render blocked the event loop for \d\d\.\d s/), 10_000);
  },
);

test.concurrent('a loop that is blocked for ever gives up each attempt at its own timeout', async (context) => {
  const { site, first, second, call, tell, untilThreadRuns } = await withTwoNodes(context);
  await untilThreadRuns();
  const timeoutMs = 12_000;
  const timeout = { startToCloseTimeout: timeoutMs };
  const retried = WAYS.map((how) => call(how, how, 'pay', undefined, timeout));
  retried.push(call('blocker', 'queued', 'render', { whenTold: true }, timeout));
  const failed = call('once', 'queued', 'pay', undefined, { ...timeout, ...ONCE }).catch((error) => error.cause.cause);
  await site.untilBegun(retried.length + 1);
  await second.join();
  tell();

  expect(await Promise.all(retried)).toEqual(retried.map(() => second.pid));
  expect(await failed).toMatchObject({ timeoutType: 'START_TO_CLOSE', message: expect.stringMatching(/is blocked/) });
  const begins = await site.begins();
  for (const id of [...WAYS, 'blocker']) {
    const [one, two, ...more] = begins.filter(({ workflowId }) => workflowId === id);
    expect([one.pid, two.attempt, more]).toEqual([first.pid, 2, []]);
    expect(two.atMs - one.atMs).toBeGreaterThan(timeoutMs - 500);
  }
  // Its logger will never run again.
  await vi.waitFor(() => expect(site.log()).toMatch(/has been blocked for 10 s\. Activity render of run/), 20_000);
});

test.concurrent('a local activity that blocks before any await runs once, beside a node and alone', async (context) => {
  const { site, second, call, attempts } = await withTwoNodes(context);
  await call('alone', 'local', 'render', { blockMs: 6_000 }, ONCE);
  const beside = call('beside', 'local', 'render', { blockMs: 8_000 }, ONCE);
  await site.untilBegun(2);
  await Promise.all([second.join(), beside]);
  expect(await attempts()).toEqual(['alone 1', 'beside 1']);
});

test.concurrent('a blocked node keeps its share of a mesh-wide concurrency limit', async (context) => {
  const { site, second, call, tell, untilThreadRuns } = await withTwoNodes(context);
  await untilThreadRuns();
  await site.client.quorum.throttle({ activity: 'render', concurrency: 1 });
  const holder = call('holder', 'queued', 'render', { blockMs: BLOCK_MS, whenTold: true });
  await site.untilBegun(1);
  await second.join();
  const toldAtMs = Date.now();
  tell();
  await Promise.all([holder, ...['a', 'b', 'c'].map((id) => call(id, 'queued', 'render', { blockMs: 0 }))]);
  const [, next] = await site.begins();
  expect(next.atMs - toldAtMs).toBeGreaterThanOrEqual(BLOCK_MS);
});

test.concurrent('a process that is stopped while its loop is blocked loses its attempts', async (context) => {
  const { site, first, second, call, tell } = await withTwoNodes(context);
  const results = WAYS.map((how) => call(how, how, 'pay'));
  results.push(call('blocker', 'queued', 'render', { whenTold: true }));
  await site.untilBegun(results.length);
  await second.join();
  const connections = async () => (await site.monitor('connz')).num_connections;
  const before = await connections();
  tell();
  await vi.waitFor(async () => expect(await connections()).toBeGreaterThan(before), 30_000);
  first.freeze();
  expect(await Promise.all(results)).toEqual(results.map(() => second.pid));
});
