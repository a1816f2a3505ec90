// Keeps the list of nodes, broadcasts requests to them and collects their replies.
import { type Cancel, delay } from '../base/clock';
import { type Duration, optionalMs } from '../base/duration';
import { ValueError } from '../base/errors';
import { checkName } from '../base/limits';
import { show } from '../base/show';
import type { Mesh } from '../storage/mesh';
import { queueToken } from '../storage/names';
import { withRetries } from '../storage/retries';
import { decode, encode } from '../storage/records';
import { scanAll } from '../storage/scan';
import { MESH_BUCKET } from '../storage/settings';
import { StoreError } from '../storage/store';
import { denied, everyNode, oneNode, type Operator, type Question, replies, type Reply } from './channels';
import type { KnownNode, StoredNode, StoredSilentNode } from './records';
import type { Confirmation } from './types';

export const RENEW_RECORD_MS = 20_000;
const ROLL_CALL_MS = 1_000;
const RECORD_TTL_MS = 3 * RENEW_RECORD_MS;
const CONFIRM_MS = 2_000;
/** How long to keep listening after all listed nodes have replied, for nodes that could not store their record. */
const LATE_REPLIES_MS = 25;
const COMMAND_MS = 5_000;
const HANDOVER_MS = 10_000;

/**
 * Stores the record that lists a node. A node that leaves overwrites its record with an empty one that expires at once,
 * because NATS can only grant the permission to purge for the whole bucket.
 */
export async function recordNode(mesh: Mesh, node: StoredNode, isPresent: boolean): Promise<void> {
  const record = isPresent
    ? ({ ...node, state: 'silent', lastSeenAtMs: mesh.clock.now() } satisfies StoredSilentNode)
    : {};
  const key = `node.${queueToken(node.taskQueues[0])}.${node.id}`;
  await mesh.store.bucket(MESH_BUCKET).write(key, encode(record), { ttlMs: isPresent ? RECORD_TTL_MS : 1 });
}

async function recordedNodes(mesh: Mesh): Promise<Map<string, StoredSilentNode>> {
  const nodes = new Map<string, StoredSilentNode>();
  for await (const { key, value } of scanAll(mesh.store.bucket(MESH_BUCKET), 'node.*.*')) {
    try {
      const node = decode<StoredSilentNode>(value, key);
      if (isNode(node)) nodes.set(node.id, node);
    } catch {
      // A damaged record is skipped. It will expire, or its node will replace it.
    }
  }
  return nodes;
}

function isNode(node: StoredNode | undefined): boolean {
  return typeof node?.id === 'string' && Array.isArray(node.roles) && typeof node.taskQueues?.[0] === 'string';
}

/** Broadcasts a question, and collects replies until every listed node has answered or `timeoutMs` has passed. */
export async function gather(
  { mesh, storeRetry }: Operator,
  question: Question,
  timeoutMs: number,
): Promise<{ answered: Reply[]; silent: StoredSilentNode[] }> {
  const missing = await withRetries(storeRetry, () => recordedNodes(mesh));
  const answered = new Map<string, Reply>();
  const replyTo = mesh.random.token();
  const stops: Cancel[] = [];
  await new Promise<void>((resolve, reject) => {
    const onReply = (reply: Reply): void => {
      if (!isNode(reply.report)) return;
      answered.set(reply.report.id, reply);
      missing.delete(reply.report.id);
      if (missing.size === 0) stops.push(mesh.clock.after(LATE_REPLIES_MS, resolve));
    };
    stops.push(replies(mesh, replyTo).listen(onReply), mesh.clock.after(timeoutMs, resolve));
    void everyNode(mesh)
      .ask({ ...question, replyTo }, timeoutMs)
      .then((answer) => {
        if (answer === 'nobody') resolve();
        else if (answer === 'denied') reject(denied('call the nodes'));
      });
  }).finally(() => stops.forEach((stop) => stop()));
  return { answered: [...answered.values()], silent: [...missing.values()] };
}

export async function rollCall(operator: Operator, timeoutMs = ROLL_CALL_MS): Promise<KnownNode[]> {
  const { answered, silent } = await gather(operator, { kind: 'report' }, timeoutMs);
  return [...answered.map(({ report }) => report), ...silent].toSorted((a, b) => a.startedAtMs - b.startedAtMs);
}

/** Tells the nodes to read the control record at `revision`, and reports which of those concerned have done so. */
export async function confirm(
  operator: Operator,
  revision: number,
  concerns: (node: KnownNode) => boolean,
): Promise<Confirmation> {
  // This is sent ahead of `gather`, so that a pause takes effect without waiting for the list of nodes to be read.
  everyNode(operator.mesh).tell({ kind: 'refresh', revision });
  const { answered, silent } = await gather(operator, { kind: 'refresh', revision }, CONFIRM_MS);
  const concerned = answered.filter(({ report }) => concerns(report));
  const confirmed = concerned.filter(({ problem }) => !problem).map(({ report }) => report.id);
  const behind = [
    ...concerned.filter(({ problem }) => problem).map(({ report }) => report),
    ...silent.filter(concerns),
  ];
  const warnings = behind.map((node) => `Node ${nameOf(node)} did not confirm. It will catch up from the store.`);
  return { confirmed, unconfirmed: behind.map(({ id }) => id), warnings };
}

export function nameOf({ id, identity }: StoredNode): string {
  return `${id} (${identity})`;
}

/**
 * Tells a node to shut down gracefully. With `waits`, resolves once the node has stopped, or once its grace time and
 * `HANDOVER_MS` have passed.
 */
export async function drain(
  operator: Operator,
  name: string,
  graceTime: Duration | undefined,
  waits: boolean,
): Promise<{ node: string; stopped: boolean }> {
  const { mesh } = operator;
  checkName(name, 'node');
  const graceMs = graceTime === undefined ? undefined : (optionalMs(graceTime, 'graceTime') ?? 0);
  const nodes = (await rollCall(operator, COMMAND_MS / 2)).filter((node) => node.state !== 'silent');
  const matches = nodes.filter(({ id, identity }) => id === name || identity === name);
  if (matches.length === 0) throw new ValueError(`No live node is called ${show(name)}. A roll call lists them.`);
  if (matches.length > 1 && !isOneProcess(matches)) {
    throw new ValueError(`${show(name)} could be ${matches.map(({ id }) => id).join(' or ')}. Give the node's id.`);
  }
  const results = await Promise.all(matches.map((node) => drainOne(mesh, node, graceMs, waits)));
  return { node: results.map(({ node }) => node).join(', '), stopped: results.every(({ stopped }) => stopped) };
}

/** A process that serves several task queues is listed once for each. */
function isOneProcess(nodes: StoredNode[]): boolean {
  const countOf = (values: string[]): number => new Set(values).size;
  const isOnePlace = countOf(nodes.map(({ host, pid }) => `${pid}@${host}`)) === 1;
  return isOnePlace && countOf(nodes.map(({ taskQueues }) => taskQueues[0])) === nodes.length;
}

async function drainOne(
  mesh: Mesh,
  node: StoredNode,
  graceMs: number | undefined,
  waits: boolean,
): Promise<{ node: string; stopped: boolean }> {
  const channel = oneNode(mesh, node);
  const answer = await channel.ask({ kind: 'drain', graceMs }, COMMAND_MS);
  if (answer === 'denied') throw denied('drain a node');
  if (typeof answer === 'string')
    throw new StoreError('unavailable', `Node ${nameOf(node)} did not answer. Try again.`);
  const giveUpAt = mesh.clock.elapsed() + (answer.graceMs ?? 0) + HANDOVER_MS;
  if (!waits) return { node: node.id, stopped: false };
  for (let waitMs = 20; mesh.clock.elapsed() < giveUpAt; waitMs = Math.min(2 * waitMs, 500)) {
    await delay(mesh.clock, waitMs);
    if ((await channel.ask({ kind: 'ping' }, COMMAND_MS)) === 'nobody') return { node: node.id, stopped: true };
  }
  return { node: node.id, stopped: false };
}
