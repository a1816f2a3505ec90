// Brings every run to its end, and compares what the runs saw with what the clients were told.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { EXECUTIONS, NEW, until } from './site.mjs';

export const TICK_MS = 2_000;

const load = createRequire(join(NEW, 'package.json'));
const linesOf = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
const executions = () => linesOf(readFileSync(EXECUTIONS, 'utf8')).toSorted((a, b) => a.startMs - b.startMs);
const ranOn = (nodes, { pid }) => nodes.some(({ child }) => child.pid === pid);

export const acknowledged = (sender, kind) =>
  linesOf(sender.stdout).flatMap((line) => (line.kind === kind ? [line.id] : []));

/** Only the `lost` nodes, which were killed or frozen, may have run an activity without its being recorded. */
export async function checkOrders({ workflow }, senders, lost) {
  const [ids, paid] = ['order', 'pay'].map((kind) => senders.flatMap((sender) => acknowledged(sender, kind)));
  for (const id of ids) if (!paid.includes(id)) await workflow.getHandle(id).signal('pay', id);
  const results = [];
  for (const id of ids) results.push(await workflow.getHandle(id).result());
  const all = executions();
  for (const [index, id] of ids.entries()) {
    assert.deepEqual(results[index].payments, [id]);
    for (const [step, type] of ['charge', 'pack', 'ship'].entries()) {
      const ran = all.filter((execution) => execution.id === id && execution.type === type);
      assert.equal(ran.pop().token, results[index].executions[step], `${type} of ${id} ran after it was recorded`);
      for (const earlier of ran) assert.ok(ranOn(lost, earlier), `${type} of ${id} ran twice on live nodes`);
    }
  }
  assert.equal((await workflow.count(`WorkflowType = 'order'`)).count, ids.length);
  return ids.length;
}

export async function checkMessages({ workflow, hooks }, senders) {
  await workflow.getHandle('tally').signal('end');
  await hooks.resume('room', 'end');
  const seen = { ...(await workflow.getHandle('tally').result()), ...(await workflow.getHandle('room').result()) };
  for (const kind of ['signal', 'update', 'hook', 'entity']) {
    for (const sender of senders) {
      const own = seen[kind].filter((id) => id.startsWith(`${sender.name}-`));
      assert.deepEqual({ [kind]: own }, { [kind]: acknowledged(sender, kind) });
    }
  }
  return Object.values(seen).flat().length;
}

export async function checkJobs(client, senders) {
  const graph = await load('jetmesh/graph').GraphApp.init({ appId: 'shop', client, engine: false });
  const ids = senders.flatMap((sender) => acknowledged(sender, 'job'));
  for (const id of ids) await graph.signal('pickup.done', { id, by: id });
  for (const id of ids) assert.deepEqual((await client.workflow.getHandle(`shop:${id}`).result()).data, { by: id });
  await graph.stop();
  return ids.length;
}

export async function checkThrottles({ quorum, workflow }, lost) {
  const ofType = (type) => executions().filter((execution) => execution.type === type);
  const shipped = ofType('ship').filter((execution) => !ranOn(lost, execution));
  for (const [index, next] of shipped.slice(1).entries())
    assert.ok(next.startMs >= shipped[index].endMs, `${shipped[index].id} and ${next.id} were shipped at once`);
  assert.deepEqual(ofType('held'), []);
  await quorum.unthrottle({ activity: 'held' });
  assert.deepEqual(
    [await workflow.getHandle('waiting').result()],
    ofType('held').map(({ token }) => token),
  );
}

export async function checkSchedule({ schedule, workflow }) {
  const handle = schedule.getHandle('ticks');
  await handle.pause();
  const query = `WorkflowType = 'tick' AND ExecutionStatus = 'Completed'`;
  const hasEnded = async () => (await workflow.count(query)).count === (await handle.describe()).info.numActionsTaken;
  await until('each start of the schedule had completed', hasEnded);
  const times = [];
  for await (const { workflowId } of workflow.list({ query })) times.push(Date.parse(workflowId.match(/\d{4}-.*/)[0]));
  times.sort((a, b) => a - b);
  assert.deepEqual(new Set(times.slice(1).map((time, index) => time - times[index])), new Set([TICK_MS]));
  assert.ok(Date.now() - times.at(-1) < 5 * TICK_MS, 'The schedule has stopped');
  return times.length;
}

export async function checkReplay({ workflow }) {
  const histories = [];
  const query = `WorkflowType IN ('order', 'parcel', 'waiting', 'tick', 'tally', 'room')`;
  for await (const { workflowId, runId } of workflow.list({ query }))
    histories.push(JSON.stringify(await workflow.getHandle(workflowId, runId).fetchHistory()));
  const options = { workflowsPath: join(NEW, 'app/workflows.mjs') };
  for await (const { error } of load('jetmesh/worker').Worker.runReplayHistories(options, histories))
    assert.ifError(error);
  return histories.length;
}
