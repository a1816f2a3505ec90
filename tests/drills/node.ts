import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo, ApplicationFailure, cancelled, heartbeat } from 'jetmesh/activity';
import { appendTo } from '../chaos/evidence';
import { nodePlan, serveAsNode } from '../support/node-process';

const append = appendTo(nodePlan().activityLog!);

function noteBegin() {
  const { workflowExecution, attempt } = activityInfo();
  append({ workflowId: workflowExecution.workflowId, attempt, pid: process.pid, atMs: Date.now() });
  return attempt;
}

export interface Blocking {
  /** For ever, if unset. Only a first attempt blocks. */
  blockMs?: number;
  /** Awaits so long first. */
  afterMs?: number;
  /** Blocks in a call that V8 cannot interrupt. */
  isNative?: boolean;
  /** Computes, and heartbeats meanwhile. */
  heartbeats?: boolean;
}

const activities = {
  async render({ blockMs = Infinity, afterMs, isNative, heartbeats }: Blocking) {
    if (noteBegin() > 1) return process.pid;
    if (afterMs) await sleep(afterMs);
    const pause = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    if (isNative) execFileSync(process.execPath, ['-e', `setTimeout(() => {}, ${blockMs})`]);
    else if (!heartbeats) pause(blockMs);
    else for (const endMs = Date.now() + blockMs; Date.now() < endMs; pause(100)) heartbeat();
    await sleep(1);
    return process.pid;
  },
  /** Takes `steps` tenths of a second, and heartbeats after each. */
  async pay(steps: number) {
    noteBegin();
    for (let step = 0; step < steps; step++) await sleep(100).then(() => heartbeat());
    return process.pid;
  },
  echo: async (value: unknown) => value,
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
