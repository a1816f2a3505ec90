// A node of the chaos run. Its activities write down all that they do, in a file that outlives the process.
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo, ApplicationFailure, getStream } from 'jetmesh/activity';
import { Client, Connection } from 'jetmesh/client';
import { GraphApp, type WorkerRequest } from 'jetmesh/graph';
import { unpack } from 'msgpackr';
import { nodePlan, serveAsNode } from '../support/node-process';
import { appendTo } from './evidence';
import { APP_ID, POST_TOPIC } from './manifest';
import type { Page } from './workflows';

const LOOK_MS = 250;
/** Well under the time for which a node's share of a `concurrency` lasts without being renewed. */
const CUT_OFF_MS = 1_500;
const LEASE_MS = 6_000;

const append = appendTo(nodePlan().activityLog!);
const { pid } = process;
const bornAtMs = Date.now();
let executions = 0;
let turnedAtMs = Date.now();
setInterval(() => (turnedAtMs = Date.now()), 50);
let reachedAtMs = Date.now();
let cutOffAtMs = 0;

function wasCutOff() {
  if (Date.now() - reachedAtMs > CUT_OFF_MS) cutOffAtMs = Date.now();
  return Date.now() - cutOffAtMs < LEASE_MS;
}

async function watchReach({ quorum }: Client) {
  for (; ; await sleep(LOOK_MS)) {
    if (!(await quorum.throttles().catch(() => false))) continue;
    wasCutOff();
    reachedAtMs = Date.now();
  }
}

/** Set while the next activity is to block the event loop. */
let blockNow: (() => void) | undefined;

/** Leaves it to an activity, if one comes soon. A block is not a loss of reach, so the node must keep its slots. */
function block(blockMs: number) {
  return new Promise<void>((resolve) => {
    const timer = setTimeout(() => blockNow!(), 1_000);
    blockNow = () => {
      blockNow = undefined;
      clearTimeout(timer);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, blockMs);
      reachedAtMs += blockMs;
      resolve();
    };
  });
}

async function logged(work: (note: (entry: object) => void, key: string) => Promise<void>) {
  const { workflowExecution, activityType: activity, attempt, isLocal, taskQueue, taskToken } = activityInfo();
  const { workflowId, runId } = workflowExecution;
  // A graph's activity has one id at every turn of a cycle.
  const [, { seq }] = unpack(taskToken);
  const token = `${pid}.${++executions}`;
  const note = (entry: object) => append({ atMs: Date.now(), token, runId, seq, ...entry });
  const atMs = Date.now();
  const place = { activity, taskQueue: isLocal ? undefined : taskQueue, pid, bornAtMs };
  note({ kind: 'begin', atMs, workflowId, attempt, stalledMs: atMs - turnedAtMs, ...place });
  // The key names the run, so a workflow that starts twice, or sees a signal twice, moves its money twice.
  if (executions % 2 === 0) blockNow?.();
  try {
    await work(note, `${runId}/${seq}`);
  } catch (error) {
    note({ kind: 'threw' });
    throw error;
  }
  blockNow?.();
  note({ kind: 'end', wasCutOff: wasCutOff() });
  return token;
}

const bank = {
  post: (order: { account: string; amount: number; workMs?: number; isFlaky?: boolean }) =>
    logged(async (note, key) => {
      const { account, amount, workMs, isFlaky } = order;
      if (account === 'closed') throw ApplicationFailure.nonRetryable('The account is closed', 'AccountClosed');
      note({ kind: 'posting', key, account, amount });
      if (workMs) await sleep(workMs);
      if (isFlaky && activityInfo().attempt === 1) throw ApplicationFailure.retryable('The bank did not answer');
    }),
  sendReceipt: (workMs: number) => logged(() => sleep(workMs)),
  print: ({ lines, workMs, isFlaky, resumes }: Page) =>
    logged(async () => {
      const stream = getStream<string>();
      for (let index = resumes ? (await stream.resume()).count : 0; index < lines.length; index++) {
        void stream.write(lines[index]);
        if (isFlaky && index === 1 && activityInfo().attempt === 1) throw ApplicationFailure.retryable('Paper jam');
        if (workMs) await sleep(workMs);
      }
    }),
};

export type Bank = typeof bank;

/** The key is the one that graphs offer for the purpose. */
async function postForGraph({ metadata, data }: WorkerRequest) {
  const token = await logged(async (note) => {
    note({ kind: 'posting', key: metadata.guid, ...data });
    await sleep(30);
  });
  return { data: { token } };
}

async function main() {
  const client = new Client({ connection: await Connection.connect({ address: nodePlan().options.address }) });
  const app = GraphApp.init({ appId: APP_ID, client, workers: [{ topic: POST_TOPIC, callback: postForGraph }] });
  void watchReach(client);
  await serveAsNode(bank, { connection: client.connection, app, block });
}

void main();
