// A node of the chaos run. Its activities write down all that they do, in a file that outlives the process.
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo, ApplicationFailure } from 'jetmesh/activity';
import { nodePlan, serveAsNode } from '../support/node-process';
import { appendTo } from './evidence';

const append = appendTo(nodePlan().activityLog!);
let executions = 0;
let turnedAtMs = Date.now();
setInterval(() => (turnedAtMs = Date.now()), 50);

async function logged(work: (note: (entry: object) => void, key: string) => Promise<void>) {
  const { workflowExecution, activityId, attempt } = activityInfo();
  const { workflowId, runId } = workflowExecution;
  const token = `${process.pid}.${++executions}`;
  const note = (entry: object) => append({ atMs: Date.now(), token, runId, seq: Number(activityId), ...entry });
  const atMs = Date.now();
  note({ kind: 'begin', atMs, workflowId, attempt, stalledMs: atMs - turnedAtMs });
  // The key names the run, so a workflow that starts twice, or sees a signal twice, moves its money twice.
  await work(note, `${runId}/${activityId}`);
  note({ kind: 'end' });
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
};

export type Bank = typeof bank;

void serveAsNode(bank);
