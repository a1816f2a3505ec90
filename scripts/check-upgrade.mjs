// `npm run check:upgrade`: follows docs/upgrading.md beside real nodes and a client of the last release, under steady
// traffic and with a login for each role. It goes forward, back and forward again, and then checks every run.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import * as outcome from './last-release/upgrade/outcome.mjs';
import { NEW, OLD, processes, scratch, startSite, until } from './last-release/upgrade/site.mjs';

const CODE = ['--task-queue', 'work', '--workflows', 'app/workflows.mjs', '--activities', 'app/activities.mjs'];
const SERVES = {
  a: CODE,
  b: CODE,
  frozen: CODE,
  graphs: ['--task-queue', 'shop', '--roles', 'workflows'],
  worker: ['--task-queue', 'work', '--activities', 'app/activities.mjs'],
};
const HOLD = '--no-upgrade-format';
/** The doctor warns of a single server, and of the packaged server's version. */
const SERVER_CHECKS = ['replicas', 'versions'];
const BACKUP = join(scratch, 'before.jetmesh');

const passed = (what) => console.log(`✓ ${Math.round(performance.now() / 1_000)} s: ${what}`);
const site = await startSite();
const { jetmesh } = site;
const nodes = {};
const senders = [];

async function clientOf(release, { loginOf }) {
  const { Client, Connection } = createRequire(join(release, 'package.json'))('jetmesh');
  return new Client({ connection: await Connection.connect(loginOf('operator')), search: { cacheDir: scratch } });
}

async function startNode(place, release, ...flags) {
  const name = `${release === OLD ? 'old' : 'new'}-${place}-${processes.length}`;
  const role = place === 'worker' ? 'activities' : 'node';
  nodes[place] = site.command(release, ['node', ...SERVES[place], '--identity', name, ...flags], role, name);
  await nodes[place].prints('jetmesh is ready');
}

/** Waits until every client has made some more rounds, so that each mix of nodes does some work. */
async function traffic(rounds = 4) {
  const made = (sender) => outcome.acknowledged(sender, 'entity').length;
  await Promise.all(senders.map((sender) => sender.prints('"entity"', made(sender) + rounds)));
}

async function restart(place, release, ...flags) {
  assert.equal(await nodes[place].stop(), 0, `${nodes[place].name} did not stop cleanly`);
  await startNode(place, release, ...flags);
}

async function replace(places, release, ...flags) {
  for (const place of places) {
    await restart(place, release, ...flags);
    await traffic();
  }
}

async function refusalOf(started) {
  await until(`${started.name} had exited`, () => started.child.exitCode !== null);
  assert.equal(await started.exited, 1, `${started.name} was not refused:\n${started.stdout}`);
  return started.stdout + started.stderr;
}

async function checkPauseNames(node) {
  const refusal = await refusalOf(site.command(NEW, ['pause', 'room']));
  assert.match(refusal, new RegExp(`needs format 2.*${node.name}`));
}

async function beginOnTheLastRelease() {
  await site.grantRoles(OLD);
  await Promise.all(['a', 'b', 'frozen', 'graphs'].map((place) => startNode(place, OLD)));
  await startNode('worker', OLD);
  await jetmesh(OLD, 'deploy', 'app/graph.yaml', '--activate');
  const { workflow, quorum, schedule, connection } = await clientOf(OLD, site);
  await quorum.throttle({ activity: 'ship', concurrency: 1 });
  await quorum.throttle({ activity: 'held', pause: true });
  for (const type of ['tally', 'waiting']) await workflow.start(type, { taskQueue: 'work', workflowId: type });
  const entity = { kind: 'room', document: { ids: [] } };
  await workflow.start('room', { taskQueue: 'work', workflowId: 'room', entity });
  await until('the hook was held', async () => (await workflow.getHandle('room').describe()).pendingHooks.length > 0);
  await schedule.create({
    scheduleId: 'ticks',
    spec: { intervals: [{ every: outcome.TICK_MS }] },
    action: { type: 'startWorkflow', workflowType: 'tick', taskQueue: 'work' },
    policies: { overlap: 'ALLOW_ALL' },
  });
  await connection.close();
  senders.push(site.client('old', OLD));
  await traffic(8);
}

async function checkRestore() {
  const spare = await startSite();
  await spare.jetmesh(OLD, 'restore', BACKUP);
  const node = spare.command(OLD, ['node', ...CODE]);
  await node.prints('jetmesh is ready');
  await spare.jetmesh(OLD, 'signal', 'old-2', 'pay', '--input', '"restored"');
  assert.match(JSON.stringify(await spare.jetmesh(OLD, 'result', 'old-2', '--timeout', '1m')), /\["restored"\]/);
}

async function rehearse() {
  await beginOnTheLastRelease();
  await jetmesh(OLD, 'backup', BACKUP);
  await site.grantRoles(NEW);
  senders.push(site.client('new', NEW));
  await traffic();
  passed('old nodes serve an old and a new client, through a backup and the new permissions');

  await replace(['worker'], NEW, HOLD);
  // Both count as live for a minute, which the steps up to the raise fill.
  const lost = [nodes.a, nodes.frozen];
  nodes.frozen.child.kill('SIGSTOP');
  await nodes.a.stop('SIGKILL');
  await startNode('a', NEW, HOLD);
  await traffic();
  await checkPauseNames(nodes.b);
  await replace(['b', 'graphs'], NEW, HOLD);
  await checkPauseNames(nodes.b);
  passed('new nodes replace them, one after a SIGKILL, and hold format 1');

  await replace(['a', 'b', 'graphs', 'worker'], OLD);
  passed('old nodes take over again');

  await replace(['a'], NEW);
  await nodes.a.prints(nodes.b.name);
  await replace(['b', 'graphs'], NEW);
  // No traffic is awaited after the last old node, since the raise may stop the old client at any moment.
  await restart('worker', NEW);
  const isRaised = ({ format, upgradingTo }) => format === 2 && !upgradingTo;
  await until('the format was raised', async () => isRaised(await jetmesh(NEW, 'namespace')), 2_000);
  passed('new nodes replace them, and raise the format');

  const [oldClient, newClient] = senders;
  nodes.frozen.child.kill('SIGCONT');
  const leftOver = [
    oldClient,
    nodes.frozen,
    site.command(OLD, ['node', ...CODE], 'node'),
    site.command(OLD, ['describe', 'room']),
  ];
  for (const started of leftOver) assert.match(await refusalOf(started), /format 2/);
  passed('the old client stops, as does an old node that was frozen or starts now, and an old command');

  await jetmesh(NEW, 'deploy', 'app/graph.yaml', '--activate');
  await newClient.prints('"entity"', outcome.acknowledged(newClient, 'entity').length + 8);
  assert.equal(await newClient.stop(), 0);
  const client = await clientOf(NEW, site);
  passed(`${await outcome.checkOrders(client, senders, lost)} orders end, and no recorded activity ran again`);
  passed(`${await outcome.checkMessages(client, senders)} messages arrived once each, and in order`);
  passed(`${await outcome.checkJobs(client, senders)} jobs of a graph end`);
  passed(`the schedule started ${await outcome.checkSchedule(client)} runs, with no gap`);
  await outcome.checkThrottles(client, lost);
  passed('the throttles held throughout');
  passed(`${await outcome.checkReplay(client)} histories replay`);

  assert.deepEqual(await client.deadLetters.list(), []);
  const { findings } = await jetmesh(NEW, 'doctor');
  const ofTheMesh = findings.filter(({ check }) => !SERVER_CHECKS.includes(check));
  assert.deepEqual(ofTheMesh, []);
  passed('there is no dead letter, and the doctor finds nothing in the mesh');

  await checkRestore();
  passed('the last release restores the backup, and ends a run from it');
}

try {
  await rehearse();
  process.exit(0);
} catch (error) {
  for (const { name, stdout, stderr } of processes) {
    if (name.startsWith('jetmesh ')) continue;
    const lines = (stdout + stderr).split('\n').filter((line) => !/^\{"kind"|The bank is busy/.test(line));
    console.error(`--- ${name}\n${lines.slice(-30).join('\n')}`);
  }
  console.error(error);
  process.exit(1);
}
