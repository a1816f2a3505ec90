import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo, ApplicationFailure, cancelled } from 'jetmesh/activity';
import { appendTo } from '../chaos/evidence';
import { nodePlan, serveAsNode } from '../support/node-process';

const append = appendTo(nodePlan().activityLog!);

function noteBegin() {
  const { workflowExecution, attempt } = activityInfo();
  append({ workflowId: workflowExecution.workflowId, attempt, pid: process.pid });
  return attempt;
}

const activities = {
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
