import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'jetmesh/client';
import type { Priority } from 'jetmesh/common';
import { readLines } from '../chaos/evidence';
import { keepTrying } from '../support/keep-trying';
import { median, type Site, taskQueue, times } from './site';

const SLOTS_PER_NODE = 25;
const SMALL_TENANTS = 100;
const IN_FLIGHT = 64;
const ROUNDS = 3;
const FAN = 100;

/** What the activity `turn` logs as it begins, and as it ends. */
interface Turn {
  key?: string;
  pid: number;
  atMs: number;
  waitedMs?: number;
  hasEnded?: true;
}

const ratio = (value: number) => Math.round(value * 100) / 100;
const turnsOf = (site: Site) => readLines<Turn>(site.activityLog);

function addNodes(site: Site, count: number) {
  const options = { maxConcurrentActivityTaskExecutions: SLOTS_PER_NODE };
  return Promise.all(Array.from({ length: count }, () => site.addNode(options)));
}

function startTurns({ client }: Site, priority: Priority, count: number, workMs: number) {
  const workflowId = priority.fairnessKey ?? 'no-key';
  return client.workflow.start('turns', { taskQueue, workflowId, priority, args: [count, workMs] });
}

function untilWaiting({ client }: Site, count: number) {
  return keepTrying(async () => {
    const { waiting } = await client.quorum.backlog(taskQueue);
    if (waiting < count) throw new Error(`Only ${waiting} of ${count} tasks wait`);
  }, 120_000);
}

/** Small tenants come one by one, at a fifth of what the slots can do, while one tenant's backlog fills every slot. */
export async function flood(site: Site, tasks: number, workMs: number) {
  const slots = 2 * SLOTS_PER_NODE;
  await addNodes(site, 2);
  await startTurns(site, { fairnessKey: 'flood' }, tasks + 3_000, workMs);
  await untilWaiting(site, tasks + 2_000);
  const fromMs = Date.now();
  const small = [];
  for (let n = 0; n < SMALL_TENANTS; n++, await sleep((5 * workMs) / slots))
    small.push(startTurns(site, { fairnessKey: `small-${n}` }, 1, workMs).then((handle) => handle.result()));
  await Promise.all(small);
  const toMs = Date.now();
  const { keys } = await site.client.quorum.backlog(taskQueue, { limit: 1 });

  const begins = (await turnsOf(site)).filter(({ hasEnded }) => !hasEnded);
  const waits = begins.flatMap(({ key, waitedMs }) => (key === 'flood' ? [] : waitedMs!)).toSorted((a, b) => a - b);
  const p95 = waits[Math.ceil(0.95 * waits.length) - 1];
  const busyMs = workMs * begins.filter(({ atMs }) => atMs >= fromMs && atMs < toMs).length;
  return {
    stillWaiting: keys[0],
    workMs,
    smallTenantsWaitMs: { median: median(waits), p95 },
    p95InDurations: ratio(p95 / workMs),
    slotsBusy: ratio(busyMs / (slots * (toMs - fromMs))),
    target: 'p95 under 2 durations',
    met: p95 < 2 * workMs && keys[0].waiting >= tasks,
  };
}

export async function weights(site: Site, each = 2_000) {
  await site.client.quorum.throttle({ pause: true });
  await addNodes(site, 2);
  await startTurns(site, { fairnessKey: 'light' }, each, 20);
  await startTurns(site, { fairnessKey: 'heavy', fairnessWeight: 3 }, each, 20);
  await untilWaiting(site, 2 * each);
  await site.client.quorum.unthrottle();
  await site.untilBegun(2 * each);
  const first = (await turnsOf(site)).filter(({ hasEnded }) => !hasEnded).slice(0, each);
  const [heavy, light] = ['heavy', 'light'].map((name) => first.filter(({ key }) => key === name).length);
  return {
    heavy,
    light,
    ratio: ratio(heavy / light),
    target: '3 within 15%',
    met: Math.abs(heavy / light / 3 - 1) <= 0.15,
  };
}

/**
 * The same work in two namespaces, with a key for each run or task in one and none in the other. Rounds alternate, so
 * drift hits both alike. The activities do nothing, so this shows the whole cost of keys.
 */
export async function manyKeys(site: Site, keys: number) {
  const sides = [];
  for (const namespace of ['without', 'with']) {
    await site.addNode({ namespace });
    sides.push(new Client({ connection: site.client.connection, namespace }).workflow);
  }
  let started = 0;
  type Workflows = Client['workflow'];
  const execute = (workflow: Workflows, type: string, args: unknown[], key?: string) =>
    workflow.execute(type, {
      taskQueue,
      workflowId: `run-${started++}`,
      args,
      priority: key ? { fairnessKey: key } : undefined,
    });
  const loads: Record<string, (workflow: Workflows, hasKeys: boolean) => Promise<unknown>> = {
    workflows: (workflow, hasKeys) =>
      times(keys, IN_FLIGHT, (n) => execute(workflow, 'echo', [n], hasKeys ? `key-${n}` : '')),
    queuedWorkflows: (workflow, hasKeys) =>
      times(keys, 4 * IN_FLIGHT, (n) => execute(workflow, 'echoQueued', [n], hasKeys ? `key-${n}` : '')),
    // Every key has a task waiting at once.
    fanOuts: (workflow, hasKeys) =>
      times(keys / FAN, keys, (n) => execute(workflow, 'echoes', [n * FAN, FAN, hasKeys])),
  };

  const figures: Record<string, { without: number; with: number; ratio: number }> = {};
  for (const [name, load] of Object.entries(loads)) {
    const rates: number[][] = [[], []];
    for (let round = 0; round <= ROUNDS; round++) {
      for (const [side, workflow] of sides.entries()) {
        const fromMs = performance.now();
        await load(workflow, side === 1);
        // The first round only warms up.
        if (round > 0) rates[side].push((1_000 * keys) / (performance.now() - fromMs));
      }
    }
    const [without, withKeys] = rates.map((each) => Math.round(median(each)));
    figures[name] = { without, with: withKeys, ratio: ratio(median(rates[1].map((rate, n) => rate / rates[0][n]))) };
  }
  return {
    keys,
    perSecond: figures,
    target: 'at least 0.7',
    met: Object.values(figures).every((it) => it.ratio >= 0.7),
  };
}

export async function keyLimit(site: Site, keys = 10, each = 150, workMs = 100) {
  await site.client.quorum.throttle({ taskQueue, perKey: true, concurrency: 2 });
  // The first node is the dispatcher, since it is alone when tasks first wait.
  const [doomed] = await addNodes(site, 1);
  const names = Array.from({ length: keys }, (_, n) => `key-${n}`);
  const handles = await Promise.all(names.map((fairnessKey) => startTurns(site, { fairnessKey }, each, workMs)));
  await addNodes(site, 2);
  await site.untilBegun(keys * each);
  await doomed.kill();
  const killedAtMs = Date.now();
  await Promise.all(handles.map((handle) => handle.result()));

  const turns = await turnsOf(site);
  let running: Turn[] = [];
  let most = 0;
  for (const turn of turns) {
    if (turn.atMs > killedAtMs) running = running.filter(({ pid }) => pid !== doomed.pid);
    if (!turn.hasEnded) running.push(turn);
    else
      running.splice(
        running.findIndex(({ key, pid }) => key === turn.key && pid === turn.pid),
        1,
      );
    most = Math.max(most, running.filter(({ key }) => key === turn.key).length);
  }
  const begun = turns.filter(({ hasEnded }) => !hasEnded).length;
  const nodes = new Set(turns.map(({ pid }) => pid)).size;
  return {
    tasks: keys * each,
    begun,
    nodes,
    mostAtOnceForAKey: most,
    target: 'exactly 2',
    met: most === 2 && nodes === 3,
  };
}

/** How fast a backlog is worked off after the pause of its type is lifted, and after that of its queue. */
export async function lifted(site: Site, tasks: number) {
  const perSecond: number[] = [];
  for (const [namespace, target] of Object.entries({ type: { activity: 'echo' }, queue: { taskQueue } })) {
    await site.addNode({ namespace });
    const client = new Client({ connection: site.client.connection, namespace });
    await client.quorum.throttle({ ...target, pause: true });
    const handle = await client.workflow.start('echoes', { taskQueue, workflowId: 'fan', args: [0, tasks, false] });
    // After 15 s a task is checked against its run, which is to hold for both.
    await Promise.all([untilWaiting({ ...site, client }, tasks), sleep(16_000)]);
    const fromMs = performance.now();
    await client.quorum.unthrottle(target);
    await handle.result();
    perSecond.push(Math.round((1_000 * tasks) / (performance.now() - fromMs)));
  }
  const [type, queue] = perSecond;
  return {
    tasks,
    perSecond: { type, queue },
    ratio: ratio(type / queue),
    target: 'at least 0.5',
    met: type >= queue / 2,
  };
}
