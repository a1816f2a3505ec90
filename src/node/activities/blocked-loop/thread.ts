// The lease thread: one for the process. It watches the main thread's event loop, and speaks for the process's attempts
// while that is blocked. It connects to NATS only once it is needed.
import { writeSync } from 'node:fs';
import type * as Inspector from 'node:inspector';
import { parentPort, workerData } from 'node:worker_threads';
import { type FromThread, type NodeFacts, type ThreadData, TICK_MS, type ToThread } from './protocol';
import { type Block, findBlocker, findExcused, isHung } from './rules';
import { LeaseKeeper } from './lease-keeper';
import { LoopState, Row, ROWS_PER_PAGE } from './table';

// A block is measured in this thread's ticks and not in time, so that a process that was stopped does not seem blocked.
/** From here on, a connection that is still open answers probes, since the main thread may not do so in time. */
const TICKS_BEFORE_ANSWERING = 2;
const TICKS_BEFORE_BLOCKED = 5;
const TICKS_BETWEEN_INTERRUPTIONS = 10;
const TICKS_BEFORE_COMPLAINT = 100;
/** How long the connections outlast a block. */
const TICKS_BEFORE_DISCONNECTING = 600;

const { interruption, state: stateBuffer } = workerData as ThreadData;
const state = new LoopState(stateBuffer);
const rows: Row[] = [];
const nodes = new Map<number, { facts: NodeFacts; limitKeys: string[]; keeper?: LeaseKeeper }>();
let timer: NodeJS.Timeout | undefined;
let seenTurns = -1;
let stillTicks = 0;
let ticksSinceNeeded = Infinity;
let interruptions = 0;
let hasSaidHung = false;

function readBlock(): Block {
  const attempts = rows.flatMap((row) => row.read() ?? []);
  return { nowMs: Date.now(), lastedMs: stillTicks * TICK_MS, blocker: state.blocker, attempts };
}

/** V8 evaluates the expression in the midst of the code that blocks, or as soon as a native call of that returns. */
function interrupt(): void {
  if (interruption === undefined || state.interruptions < interruptions) return;
  interruptions++;
  try {
    const session = new (require('node:inspector') as typeof Inspector).Session();
    session.connectToMainThread();
    session.post('Runtime.evaluate', { expression: interruption, silent: true });
    session.disconnect();
  } catch {
    // Node was built or started without an inspector. The log then lists the activities that were running.
  }
}

/** The worker's logger is on the main thread, which may never run again. */
function complain(block: Block, news: string): void {
  const blocker = findBlocker(block);
  const running = new Set(block.attempts.filter((held) => held.isRunning).map((held) => held.activityType));
  const cause = blocker
    ? `Activity ${blocker.activityType} of run ${blocker.runId} blocks it.`
    : `Running activities: ${[...running].slice(0, 10).join(', ') || 'none'}.`;
  const seconds = Math.round(block.lastedMs / 1_000);
  try {
    writeSync(
      2,
      `jetmesh: The event loop of process ${process.pid} has been blocked for ${seconds} s. ${cause}${news}\n`,
    );
  } catch {
    // With stderr closed or full there is nowhere left to say so, and the leases must still be kept.
  }
}

function handleBlock(block: Block): void {
  state.blockedAtMs = block.nowMs;
  if ((stillTicks - TICKS_BEFORE_BLOCKED) % TICKS_BETWEEN_INTERRUPTIONS === 0) interrupt();
  if (stillTicks === TICKS_BEFORE_COMPLAINT) complain(block, '');
  if (isHung(block)) {
    state.hungAtMs = block.nowMs;
    if (!hasSaidHung) complain(block, ' It seems hung. Restart the process if it does not come back.');
    hasSaidHung = true;
  }
  connect();
  for (const { keeper, limitKeys } of nodes.values()) keeper?.keepLeases(block, limitKeys);
}

function connect(): void {
  ticksSinceNeeded = 0;
  for (const [node, entry] of nodes) {
    if (entry.keeper || 'obstacle' in entry.facts.connection) continue;
    const report = (trouble: string): void => parentPort!.postMessage({ node, trouble } satisfies FromThread);
    entry.keeper = new LeaseKeeper(node, entry.facts, readBlock, report);
  }
}

function tick(): void {
  stillTicks = state.turns === seenTurns ? stillTicks + 1 : 0;
  seenTurns = state.turns;
  if (stillTicks === 0) hasSaidHung = false;
  if (stillTicks >= TICKS_BEFORE_ANSWERING) {
    const block = readBlock();
    for (const { index } of findExcused(block)) rows[index].excusedAtMs = block.nowMs;
    if (stillTicks >= TICKS_BEFORE_BLOCKED) handleBlock(block);
  }
  const isOver = ++ticksSinceNeeded === TICKS_BEFORE_DISCONNECTING;
  for (const entry of nodes.values()) {
    if (!entry.keeper) continue;
    entry.keeper.isAnswering = stillTicks >= TICKS_BEFORE_ANSWERING;
    if (!isOver) continue;
    entry.keeper.close();
    entry.keeper = undefined;
  }
}

parentPort!.on('message', (message: ToThread) => {
  if (message.kind === 'page') {
    for (let count = 0; count < ROWS_PER_PAGE; count++) rows.push(new Row(message.page, rows.length));
  } else if (message.kind === 'join') {
    nodes.set(message.node, { facts: message.facts, limitKeys: [] });
    timer ??= setInterval(tick, TICK_MS);
  } else if (message.kind === 'connect') {
    connect();
  } else if (message.kind === 'lease') {
    const entry = nodes.get(message.node);
    if (entry) entry.facts.settings.activityLeaseMs = message.leaseMs;
  } else if (message.kind === 'limits') {
    const entry = nodes.get(message.node);
    if (entry) entry.limitKeys = message.keys;
  } else {
    nodes.get(message.node)?.keeper?.close();
    nodes.delete(message.node);
    if (nodes.size > 0) return;
    clearInterval(timer);
    timer = undefined;
    seenTurns = -1;
  }
});
