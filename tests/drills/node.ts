import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo, ApplicationFailure, cancelled, heartbeat } from 'jetmesh/activity';
import { appendTo } from '../chaos/evidence';
import { nodePlan, serveAsNode } from '../support/node-process';

const append = appendTo(nodePlan().activityLog!);

const told = once(process, 'SIGUSR2');

function noteBegin() {
  const { workflowExecution, attempt } = activityInfo();
  append({ workflowId: workflowExecution.workflowId, attempt, pid: process.pid, atMs: Date.now() });
  return attempt;
}

export interface Blocking {
  /** For ever, if unset. Only a first attempt blocks. */
  blockMs?: number;
  /** Waits for SIGUSR2 first. */
  whenTold?: boolean;
  /** Blocks in a call that V8 cannot interrupt. */
  isNative?: boolean;
}

const activities = {
  async render({ blockMs = Infinity, whenTold, isNative }: Blocking) {
    if (noteBegin() > 1) return process.pid;
    if (whenTold) await told;
    if (isNative) execFileSync(process.execPath, ['-e', `setTimeout(() => {}, ${blockMs})`]);
    else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, blockMs);
    return process.pid;
  },
  /** Its first attempt heartbeats until shortly after SIGUSR2. */
  async pay() {
    if (noteBegin() > 1) return process.pid;
    const beating = setInterval(heartbeat, 100);
    await told.then(() => sleep(300));
    clearInterval(beating);
    return process.pid;
  },
  echo: async (value: unknown) => value,
  async turn(workMs: number) {
    const { priority, scheduledTimestampMs } = activityInfo();
    const by = { key: priority?.fairnessKey, pid: process.pid };
    append({ ...by, atMs: Date.now(), waitedMs: Date.now() - scheduledTimestampMs });
    await sleep(workMs);
    append({ ...by, atMs: Date.now(), hasEnded: true });
  },
  async fail() {
    noteBegin();
    throw ApplicationFailure.create({ message: 'Not today', category: 'BENIGN' });
  },
  async hangAtFirst() {
    if (noteBegin() === 1) await cancelled();
  },
  async work(workMs: number) {
    if (noteBegin() === 1) await sleep(workMs);
    return process.pid;
  },
};

export type Activities = typeof activities;

void serveAsNode(activities);
