import { randomUUID } from 'node:crypto';
import { Option } from 'commander';
import type { WorkflowHandle, WorkflowIdConflictPolicy, WorkflowIdReusePolicy } from '../../../src/sdk/client';
import { systemClock } from '../../../src/storage/system';
import { defineCommand } from '../command';
import { duration, ID_POLICY_OPTIONS, RUN_ID, TASK_QUEUE } from '../flags';
import { INPUT_OPTIONS, type InputFlags, readInput } from '../input';
import { causesOf, oneLine, remark, showValue } from '../output';
import { PRIORITY_OPTIONS, type PriorityFlags, priorityOf } from '../priority';

const EXPLAIN_AFTER_MS = 2_000;
const TIMEOUT = new Option('--timeout <duration>', 'fail if there is no result by then').argParser(duration);

interface StartFlags extends InputFlags, PriorityFlags {
  taskQueue: string;
  workflowId?: string;
  wait?: boolean;
  timeout?: number;
  delay?: number;
  cron?: string;
  executionTimeout?: number;
  idReuse?: WorkflowIdReusePolicy;
  idConflict?: WorkflowIdConflictPolicy;
}

export const start = defineCommand<StartFlags>({
  usage: 'start <workflowType>',
  summary: 'Start a workflow; no node needs to be up',
  examples: [`jetmesh start order --task-queue orders --workflow-id order-1 --input '{"item": "tea"}' --wait`],
  options: [
    TASK_QUEUE,
    new Option('-w, --workflow-id <id>', 'a random one if unset'),
    ...INPUT_OPTIONS,
    new Option('--wait', 'wait for the result, and print it'),
    TIMEOUT,
    new Option('--delay <duration>', 'how long the run waits before its code begins').argParser(duration),
    new Option('--cron <expression>', 'run again and again on this schedule'),
    new Option('--execution-timeout <duration>', 'how long the workflow may take in all').argParser(duration),
    ...PRIORITY_OPTIONS,
    ...ID_POLICY_OPTIONS,
  ],
  async run({ args: [workflowType], flags, client, print }) {
    const { taskQueue, workflowId = randomUUID() } = flags;
    const args = await readInput(flags);
    const { workflow } = await client();
    const starting = workflow.start(workflowType, {
      taskQueue,
      workflowId,
      args,
      startDelay: flags.delay,
      cronSchedule: flags.cron,
      workflowExecutionTimeout: flags.executionTimeout,
      priority: priorityOf(flags),
      workflowIdReusePolicy: flags.idReuse,
      workflowIdConflictPolicy: flags.idConflict,
    });
    const handle = await starting.catch((error: unknown) => {
      throw withRemedy(error, workflowId);
    });
    const started = { workflowId, runId: handle.firstExecutionRunId, workflowType, taskQueue };
    const text = oneLine(`Started ${workflowType} as ${workflowId} on task queue ${taskQueue}, run ${started.runId}`);
    if (!flags.wait && flags.timeout === undefined) return print(started, text);
    if (!flags.json) remark(text);
    const value = await waitForResult(handle, flags);
    print({ ...started, result: value ?? null }, showValue(value));
  },
});

export const result = defineCommand<{ timeout?: number }>({
  usage: 'result <workflowId>',
  summary: "Wait for a workflow's result, and print it",
  examples: ['jetmesh result order-1 --timeout 30s'],
  options: [RUN_ID, TIMEOUT],
  async run({ flags, handle, print }) {
    const value = await waitForResult(await handle(), flags);
    print(value, showValue(value));
  },
});

/** The client refuses an id that is taken in Temporal's words, which name neither the id nor a way on. */
function withRemedy(error: unknown, workflowId: string): unknown {
  if (!(error instanceof Error) || error.name !== 'WorkflowExecutionAlreadyStartedError') return error;
  const remedy = 'Give another --workflow-id, or see that run with "jetmesh describe".';
  const message = `${error.message} for ID: ${oneLine(workflowId)}. ${remedy}`;
  return Object.assign(new Error(message, { cause: error }), { name: error.name });
}

function waitForResult(handle: WorkflowHandle, flags: { timeout?: number; json?: boolean }): Promise<unknown> {
  return new Promise((resolve, reject) => {
    handle.result().then(resolve, reject);
    if (!flags.json) setTimeout(() => explainWait(handle).catch(() => {}), EXPLAIN_AFTER_MS).unref();
    if (flags.timeout === undefined) return;
    const message = `${oneLine(handle.workflowId)} has no result yet, and goes on. "jetmesh describe" shows why.`;
    systemClock.after(flags.timeout, () => reject(new Error(message)));
  });
}

/** Says why a run has no result yet, if it is paused, is retrying an activity or has no node. */
async function explainWait(handle: WorkflowHandle): Promise<void> {
  const run = await handle.describe();
  const { paused, blockedBy, pendingActivities, historyLength, executionTime, taskQueue } = run;
  const held = pendingActivities.find((activity) => activity.paused);
  const failing = pendingActivities.find(({ lastFailure }) => lastFailure);
  const say = (reason: string): void => remark(oneLine(`Still waiting: ${reason}`));
  if (run.pausedByOperator) say('an operator has paused the run');
  else if (paused) say(`the run is paused by ${causesOf(paused.failure)[0]}`);
  else if (held) say(`an operator has paused ${held.activityType}`);
  else if (failing) say(`${failing.activityType} is being retried after ${causesOf(failing.lastFailure)[0]}`);
  else if (blockedBy && blockedBy[0].cause !== 'no-node') say(blockedBy[0].message);
  else if (historyLength === 1 && Number(executionTime) <= Date.now()) {
    say(`no node has taken the run. Is one serving task queue "${taskQueue}"?`);
  } else if (blockedBy) say(blockedBy[0].message);
}
