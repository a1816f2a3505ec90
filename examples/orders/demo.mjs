// `npm start`: runs a batch of orders on two nodes, kills one of them half-way, and checks that no order suffers.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { styleText } from 'node:util';
import { Client, startServer } from 'jetmesh';

const CLI = join(import.meta.dirname, '../../dist/mesh-node/cli/main.js');
const GIVE_UP_MS = 120_000;
const ORDERS = [
  { item: 'teapot', total: 35, city: 'Lisbon' },
  { item: 'bicycle', total: 420, city: 'Utrecht', bankOutages: 2 },
  { item: 'telescope', total: 1250, city: 'Santiago' },
  { item: 'snorkel', total: 25, city: 'Atlantis' },
  { item: 'atlas', total: 60, city: 'Nairobi' },
  { item: 'cello', total: 2900, city: 'Osaka', bankOutages: 1 },
  { item: 'lantern', total: 48, city: 'Tromsø' },
  { item: 'hammock', total: 75, city: 'Recife' },
].map((order, index) => ({ id: `order-${index + 1}`, ...order }));

const needsApproval = (order) => order.total > 500;
const paint = (style, text) => (process.stdout.hasColors?.() ? styleText(style, text) : text);
const heading = (text) => console.log(`\n${paint('bold', text)}`);
const STYLES = { 'node-a': 'cyan', 'node-b': 'magenta', demo: 'yellow' };

function say(who, text, orderId = '') {
  const time = `${(performance.now() / 1000).toFixed(1)}s`.padStart(7);
  console.log(`${paint('dim', time)}  ${paint(STYLES[who], who.padEnd(6))}  ${orderId.padEnd(7)}  ${text}`);
}

/** A `jetmesh node` process, whose log is retold here. */
function startNode(name, address, onLog) {
  const flags = [
    '--address',
    address,
    '--task-queue',
    'orders',
    '--identity',
    name,
    '--activity-lease',
    '3s',
    '--json',
  ];
  const code = ['--workflows', 'workflows.ts', '--activities', 'activities.ts'];
  const inherited = Object.entries(process.env).filter(([variable]) => !variable.startsWith('JETMESH_'));
  const child = spawn(process.execPath, [CLI, 'node', ...flags, ...code], {
    cwd: import.meta.dirname,
    env: { ...Object.fromEntries(inherited), ORDERS_BOOKS: books, JETMESH_HTTP_PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  process.on('exit', () => child.kill('SIGKILL'));
  const node = { name, child, closed: once(child, 'close') };
  node.ready = new Promise((resolve, reject) => {
    void node.closed.then(() => reject(new Error(`${name} ended before it was ready`)));
    createInterface({ input: child.stdout }).on('line', (line) => {
      const entry = JSON.parse(line);
      if (entry.msg.includes('is ready')) resolve(say(name, `ready, as process ${child.pid}`));
      else if (entry.workflowId || entry.level !== 'info') say(name, entry.msg, entry.workflowId);
      onLog(node, entry);
    });
  });
  return node;
}

/** Holds each result, and the books that the activities kept, against what the order called for. */
function check(order, outcome) {
  const isDeliverable = order.city !== 'Atlantis';
  assert.equal(outcome.status, isDeliverable ? 'shipped' : 'refunded', `the status of ${order.id}`);
  assert.ok(outcome.paymentAttempts > (order.bankOutages ?? 0), `the payment attempts of ${order.id}`);
  assert.equal(outcome.approvedBy, needsApproval(order) ? 'the manager' : undefined, `the approval of ${order.id}`);
  const entries = readdirSync(books).flatMap((file) => (file.startsWith(`${order.id}.`) ? file.split('.')[1] : []));
  const expected = isDeliverable ? ['charged', 'reserved', 'shipped'] : ['charged', 'refunded', 'released', 'reserved'];
  assert.deepEqual(entries.sort(), expected, `the books of ${order.id}`);
}

function report(order, { status, paymentAttempts, approvedBy, reason }) {
  const notes = [
    paymentAttempts > 1 && `paid on attempt ${paymentAttempts}`,
    approvedBy && `approved by ${approvedBy}`,
    reason,
    order.id === interrupted && `begun on ${victim.name}, finished on ${shippedBy.get(order.id)}`,
  ];
  const columns = [order.id, order.item.padEnd(9), `$${order.total}`.padStart(5), status.padEnd(8)];
  console.log(`  ${paint('green', '✓')} ${[...columns, notes.filter(Boolean).join(', ')].join('  ').trimEnd()}`);
}

const books = mkdtempSync(join(tmpdir(), 'jetmesh-orders-'));
process.on('exit', () => rmSync(books, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
setTimeout(() => assert.fail(`The orders did not finish within ${GIVE_UP_MS / 1000} s.`), GIVE_UP_MS).unref();

const shippedBy = new Map();
let victim, interrupted;

/** The worst moment for a crash: a node has begun an activity, and the customer has already paid. */
function killFirstPacker(node, { step, workflowId }) {
  if (step === 'shipped') shippedBy.set(workflowId, node.name);
  if (step !== 'packing' || victim) return;
  [victim, interrupted] = [node, workflowId];
  node.child.kill('SIGKILL');
  heading(`3. Kill ${node.name} with SIGKILL, in the middle of packing ${workflowId}`);
}

heading('1. Start NATS and two nodes');
const server = await startServer();
say('demo', `embedded NATS is at ${server.address}`);
const nodes = ['node-a', 'node-b'].map((name) => startNode(name, server.address, killFirstPacker));
await Promise.all(nodes.map((node) => node.ready));

heading(`2. Place ${ORDERS.length} orders: reserve, charge, wait on a 2 s timer, ship`);
const client = new Client({ address: server.address });
const handles = await Promise.all(
  ORDERS.map((order) => client.workflow.start('fulfil', { workflowId: order.id, taskQueue: 'orders', args: [order] })),
);

await Promise.race(nodes.map((node) => node.closed));
assert.equal(victim?.child.signalCode, 'SIGKILL', 'a node ended without being killed');
const survivor = nodes.find((node) => node !== victim);
const statuses = await Promise.all(handles.map(async (handle) => (await handle.describe()).status.name));
const open = statuses.filter((status) => status === 'RUNNING').length;
say('demo', `${victim.name} is dead, with ${open} of ${ORDERS.length} orders open; ${survivor.name} takes over`);
for (const order of ORDERS.filter(needsApproval)) {
  await client.workflow.getHandle(order.id).signal('approve', 'the manager');
  say('demo', 'sent the approval signal', order.id);
}
const outcomes = await Promise.all(handles.map((handle) => handle.result()));

// Windows has no signal that a process can answer, so there the node is drained through the mesh.
if (process.platform === 'win32') await client.quorum.drain(survivor.name);
else survivor.child.kill('SIGTERM');
const [exitCode] = await survivor.closed;
await client.connection.close();
await server.stop();

heading('4. Check every result against the books');
assert.equal(exitCode, 0, `${survivor.name} did not drain cleanly`);
assert.equal(shippedBy.get(interrupted), survivor.name, `${interrupted} was not taken over`);
ORDERS.forEach((order, index) => {
  check(order, outcomes[index]);
  report(order, outcomes[index]);
});
console.log(`\nAll ${ORDERS.length} orders finished, although a node died. The code is in examples/orders/.\n`);
