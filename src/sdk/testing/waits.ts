import type { Call } from '../../access/core';
import { findRun, readJournal } from '../../access/lookup';
import { delay } from '../../base/clock';
import { type Duration, toMs } from '../../base/duration';
import { IllegalStateError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { OpenWork } from '../../engine/open-work';
import { describeHooks, type PendingHook } from '../../features/hooks/client/hooks';
import { hooksOf } from '../../features/hooks/open-hooks';
import { withRetries } from '../../storage/retries';
import type { Client } from '../client/client';

const POLL_MS = 10;
const DEFAULT_TIMEOUT = '10s';
const checkHookOptions = knownOptions('waitForHook()', ['token', 'timeout']);
const checkSleepOptions = knownOptions('waitForSleep()', ['timeout']);

/** A handle, or anything else with its id. It means the id's latest run. */
export interface WorkflowRef {
  workflowId: string;
}

/** A timer that `waitForSleep()` has found, and that `wakeUp()` can fire. */
export interface PendingSleep extends WorkflowRef {
  runId: string;
  /** Counts the run's timers from 1. */
  timerId: number;
  fireTime: Date;
}

/** How long `waitForHook()` and `waitForSleep()` wait. */
export interface WaitOptions {
  /** In real time. 10 s by default. */
  timeout?: Duration;
}

export async function waitForHook(
  client: Client,
  workflow: WorkflowRef,
  options: WaitOptions & { token?: string },
): Promise<PendingHook> {
  checkHookOptions(options);
  const { token, timeout } = options;
  return waitUntil(client, workflow, token === undefined ? 'a hook' : `the hook ${show(token)}`, timeout, (work) =>
    describeHooks(work).findLast(
      (hook) =>
        (token ?? hook.token) === hook.token && !hooksOf(work)!.unclaimed.has(hooksOf(work)!.open.get(hook.token)!),
    ),
  );
}

export async function waitForSleep(client: Client, workflow: WorkflowRef, options: WaitOptions): Promise<PendingSleep> {
  checkSleepOptions(options);
  return waitUntil(client, workflow, 'a timer', options.timeout, (work, runId) => {
    const sleeps = [...work.timers.values()].map(({ seq, atMs, durationMs }) => ({
      workflowId: workflow.workflowId,
      runId,
      timerId: seq,
      fireTime: new Date(atMs + durationMs),
    }));
    return sleeps.sort((a, b) => +a.fireTime - +b.fireTime)[0];
  });
}

export function wakeUp(client: Client, { workflowId, runId, timerId: seq }: PendingSleep): Promise<void> {
  return client.core.call(async (call) => {
    const { mesh, storeRetry } = call;
    const { run } = await findRun(call, { workflowId, runId });
    const input = { kind: 'timerSkipped', workflowId, runId, seq } as const;
    await withRetries(storeRetry, () => mesh.inboxes.post(run.taskQueue, { input }));
    await poll(call, `No worker has woken workflow ${show(workflowId)}`, DEFAULT_TIMEOUT, async () => {
      const { work } = await readWork(call, { workflowId, runId });
      return !work?.timers.has(seq) || undefined;
    });
  });
}

function waitUntil<T>(
  client: Client,
  { workflowId }: WorkflowRef,
  what: string,
  timeout: Duration = DEFAULT_TIMEOUT,
  find: (work: OpenWork, runId: string) => T | undefined,
): Promise<T> {
  const name = `Workflow ${show(workflowId)}`;
  return client.core.call((call) =>
    poll(call, `${name} has not come to ${what}`, timeout, async () => {
      const { run, work } = await readWork(call, { workflowId });
      if (!work) throw new IllegalStateError(`${name} is ${run.status}, so it will not come to ${what}.`);
      return find(work, run.runId);
    }),
  );
}

async function readWork(
  call: Call,
  target: WorkflowRef & { runId?: string },
): Promise<{ run: { runId: string; status: string }; work?: OpenWork }> {
  const { run } = await findRun(call, target);
  if (run.status !== 'RUNNING') return { run };
  return {
    run,
    work: OpenWork.of(await readJournal(call, target.workflowId, run), call.features),
  };
}

async function poll<T>(
  { mesh }: Call,
  complaint: string,
  timeout: Duration,
  look: () => Promise<T | undefined>,
): Promise<T> {
  const timeoutMs = toMs(timeout, 'timeout');
  const endMs = mesh.clock.elapsed() + timeoutMs;
  for (;;) {
    const found = await look();
    if (found !== undefined) return found;
    if (mesh.clock.elapsed() >= endMs) throw new Error(`${complaint} in ${timeoutMs} ms. Is a worker running it?`);
    await delay(mesh.clock, POLL_MS);
  }
}
