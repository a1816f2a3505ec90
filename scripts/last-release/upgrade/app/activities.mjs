// Each execution is noted in a file and returns a token of its own, so a result shows which one was recorded.
import { randomUUID } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo } from 'jetmesh/activity';

async function execute(id, ms) {
  const { activityType: type } = activityInfo();
  const startMs = Date.now();
  await sleep(ms);
  const execution = { type, id, token: randomUUID(), pid: process.pid, startMs, endMs: Date.now() };
  appendFileSync(process.env.EXECUTIONS, `${JSON.stringify(execution)}\n`);
  return execution.token;
}

export async function charge(id) {
  if (activityInfo().attempt === 1) throw new Error('The bank is busy');
  return execute(id, 0);
}

/** Slow enough that a node is always stopped in the middle of one. */
export const pack = (id) => execute(id, 800);
export const ship = (id) => execute(id, 40);
export const held = (id) => execute(id, 0);
