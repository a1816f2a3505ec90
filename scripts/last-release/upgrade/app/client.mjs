// A client of whichever release it is copied into. It sends steady traffic until SIGTERM or the first error, and prints
// a line for each request that was acknowledged.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { Client, Connection } from 'jetmesh';
import { GraphApp } from 'jetmesh/graph';

const ROUND_MS = 500;
const MAX_ROUNDS = 600;
const PAID_AFTER_ROUNDS = 6;

const [name] = process.argv.slice(2);
const { JETMESH_ADDRESS: address, JETMESH_USER: user, JETMESH_PASS: pass, JETMESH_INBOX_PREFIX } = process.env;
const login = { user, pass, inboxPrefix: JETMESH_INBOX_PREFIX };
const nats = await connect({ servers: address, ...login });
const client = new Client({ connection: await Connection.connect({ address, ...login }) });
const graph = await GraphApp.init({ appId: 'shop', client, engine: false });
const { workflow, hooks, entities } = client;
const tally = workflow.getHandle('tally');

function requestsOf(round) {
  const id = `${name}-${round}`;
  const message = JSON.stringify({ workflowType: 'order', workflowId: id, args: [id] });
  const start = () => workflow.start('order', { taskQueue: 'work', workflowId: id, args: [id] });
  const publish = async () => {
    const { error } = (await nats.request('jetmesh.default.start.work', message, { timeout: 30_000 })).json();
    if (error) throw new Error(error.description);
  };
  // The orders that begin by message stay open until the check pays them, after the upgrade.
  const isByMessage = round % 3 === 2;
  const due = `${name}-${round - PAID_AFTER_ROUNDS}`;
  let update;
  return [
    ['order', id, isByMessage ? publish : start],
    round >= PAID_AFTER_ROUNDS && !isByMessage && ['pay', due, () => workflow.getHandle(due).signal('pay', due)],
    ['signal', id, () => tally.signal('note', id)],
    ['update', id, async () => (update = await tally.startUpdate('ask', { args: [id], waitForStage: 'ACCEPTED' }))],
    ['answer', id, async () => assert.equal(await update.result(), id)],
    ['hook', id, () => hooks.resume('room', id)],
    ['entity', id, () => entities.append('room', 'ids', id)],
    round % 4 === 0 && ['job', id, () => graph.pub('pickup.open', { id })],
  ].filter(Boolean);
}

let isStopping = false;
process.on('SIGTERM', () => (isStopping = true));
for (let round = 0; round < MAX_ROUNDS; round++) {
  if (isStopping) break;
  const pause = sleep(ROUND_MS);
  for (const [kind, id, send] of requestsOf(round)) {
    await send();
    console.log(JSON.stringify({ kind, id }));
  }
  await pause;
}
process.exit(0);
