import { inspectActivity } from '../../access/inspection';
import { sendNotice } from '../../access/send-notice';
import { type Access, isTaken } from '../../access/sender';
import { delay } from '../../base/clock';
import type { CoreEffect, SendEffect } from '../../engine/effects';
import type { Head, Run } from '../../engine/head';
import type { Report } from '../../engine/inputs';
import type { PrivateLane, TaskLane } from '../../engine/lanes';
import { blockedWorkerFailure, lostWorkerFailure, queueOf, type Task } from '../../engine/task';
import type { Execution } from '../../sandbox/execution/execution';
import { publishEvent } from '../../storage/events';
import { withRetries } from '../../storage/retries';
import { adoptChild } from './adoption';
import { cleanUpRun } from './clean-up';
import type { ActorContext } from './context';
import type { EagerTasks } from './eager-tasks';
import { eraseChain } from './erasure';
import { type EffectHandler, type EffectScope, runAccess } from './feature-driver';
import type { PendingInput } from './pending-input';
import { sendExternal, startChild } from './relations';
import type { Reminder } from './reminder';
import { wakeTask } from './wake-task';

// The handler of each of the engine's own kinds of effect. Features bring the handlers for theirs.

const LOCAL_ACTIVITY_PROBE_MS = 250;
const DELEGATION_TIMEOUT_MS = 5_000;
const DELEGATION_RETRY_MS = 250;

/** What the engine's own handlers work with, beyond what a feature's do. */
export interface TurnScope extends EffectScope {
  readonly access: ActorContext;
  readonly head: Head;
  /** The inputs of the turn. */
  readonly inputs: PendingInput[];
  /** The code that ran in the turn. */
  readonly execution: Execution | undefined;
  readonly eager: EagerTasks;
  readonly reminder: Reminder;
}

type Handlers<E extends CoreEffect> = { [K in E['kind']]: EffectHandler<Extract<E, { kind: K }>, TurnScope> };

/** Each of these retries until its write is stored, since the inputs may be acknowledged only after that. */
export const SEND_HANDLERS: Handlers<SendEffect> = {
  sendTask: ({ task, lane, isForced, wakes }, { access }) =>
    wakes
      ? wakeTask(access, task, wakes === 'again', () => sendTask(access, task, lane, true))
      : sendTask(access, task, lane, isForced),

  removeActivity: ({ taskQueue, runId, seq, withTask }, { access: { mesh, storeRetry } }) =>
    withRetries(storeRetry, async () => {
      if (withTask) await mesh.tasks.removeTasks(taskQueue, runId, seq);
      await mesh.tasks.removeRecords(taskQueue, runId, seq);
    }),

  setAlarm: ({ taskQueue, runId, atMs }, { access: { mesh, storeRetry }, workflowId }) =>
    withRetries(storeRetry, () => mesh.inboxes.postAt(taskQueue, atMs, { kind: 'alarm', workflowId, runId, atMs })),

  listAsPaused: ({ taskQueue, runId }, { access: { mesh, storeRetry }, workflowId }) =>
    withRetries(storeRetry, () => mesh.pausedRuns.add(taskQueue, { workflowId, runId })),

  nudge: ({ taskQueue }, { access: { mesh, storeRetry }, workflowId }) =>
    withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input: { kind: 'nudge', workflowId } })),
};

export const OTHER_HANDLERS: Handlers<Exclude<CoreEffect, SendEffect>> = {
  tellClients: (effect, { access, workflowId }) => sendNotice(access.mesh, workflowId, effect),

  tellWorkers: (effect, { access, workflowId }) => sendNotice(access.mesh, workflowId, effect),

  reply: ({ replyTo, receipt }, { access }) => void access.mesh.channels.receipts(replyTo).tell(receipt),

  emit({ event }, { access: { mesh, logger }, workflowId }) {
    if (!publishEvent(mesh.store, event))
      logger.warn('An event is too large for the NATS server.', { workflowId, topic: event.topic });
  },

  flushLogs: (_, { execution }) => execution?.flushOutputs(),

  logPause({ run: { runId, workflowType, paused } }, { access: { mesh, logger }, workflowId }) {
    // A test's time-skipping clock gets through thousands of tries a second, so under it only the first is logged.
    if (mesh.clock.skippedMs !== undefined && paused!.attempts > 1) return;
    const { message, stackTrace: stack } = paused!.failure;
    const attributes = { workflowId, runId, workflowType, stack };
    logger.warn(`The workflow is paused until its code can go on: ${message}`, attributes);
  },

  runEagerTask({ task, lane, firstEvent }, { access, eager }) {
    if (eager.offer(task, firstEvent)) return undefined;
    // Commits are answered in bursts, which can fill the slots for an instant, so the task is offered again a moment
    // later.
    return new Promise((resolve) =>
      access.mesh.clock.defer(() => resolve(eager.offer(task, firstEvent) || sendTask(access, task, lane))),
    );
  },

  runLocalActivity({ task, attempt, lost }, { access, background }) {
    const key = localKey(task, attempt);
    if (!background.begin(key)) return;
    background.localActivities++;
    access.runLocalActivity(task, attempt, lost, (outcome, hasRecords, onCommitted) => {
      const { workflowId, runId, seq } = task;
      const input: Report = outcome
        ? { kind: 'activity', workflowId, runId, seq, attempt, outcome, hasRecords }
        : { kind: 'activityReturned', workflowId, runId, seq, attempt };
      background.localActivities--;
      background.report(key, input, onCommitted);
    });
  },

  watchLocalActivity({ task, attempt }, { access, background, inputs }) {
    const { workflowId, runId, seq } = task;
    if (background.isRunning(localKey(task, attempt))) return;
    background.start(`watch.${runId}.${seq}.${attempt}`, async (report) => {
      const { mesh } = access;
      const hasLapsed = inputs.some(({ repeats = 0 }) => repeats > 0);
      let answer = await mesh.probe(task.workflowQueue, task, attempt, hasLapsed);
      while (answer && !answer.timedOut) {
        if (access.isStopping) return;
        await delay(mesh.clock, LOCAL_ACTIVITY_PROBE_MS);
        answer = await mesh.probe(task.workflowQueue, task, attempt, false);
      }
      const timeout = answer?.timedOut && blockedWorkerFailure(task, answer.timedOut, mesh.clock.now());
      const outcome = { failure: timeout ?? lostWorkerFailure(task), retryState: 'IN_PROGRESS' } as const;
      // An attempt that timed out while other code blocked its node is no suspect, but may have stored records.
      const marks = timeout && !answer!.hasHung ? ({ hasRecords: true } as const) : ({ lost: true } as const);
      await report({ kind: 'activity', workflowId, runId, seq, attempt, outcome, ...marks });
    });
  },

  inspectActivity: ({ task, why }, { access: { mesh, storeRetry }, background }) =>
    background.start(`${why}.${task.runId}.${task.seq}`, async (report) =>
      report(await background.limited(() => inspectActivity(mesh, task, why === 'cancel', storeRetry))),
    ),

  startChild: ({ run, event }, { access, workflowId, background }) =>
    background.startInOrder(`child.${run.runId}.${event.seq}`, event.workflowId, () =>
      background.limited(() => {
        const of = runAccess(access, workflowId, run);
        return access.terminations.hold(of)?.then(() => startChild(of, event)) ?? startChild(of, event);
      }),
    ),

  adoptChild: ({ run, event, isStarted }, { access, workflowId, background }) =>
    background.startInOrder(`child.${run.runId}.${event.seq}`, event.workflowId, () =>
      background.limited(() => adoptChild(runAccess(access, workflowId, run), event, isStarted)),
    ),

  sendExternal: ({ run, event }, { access, workflowId, background }) =>
    background.startInOrder(`external.${run.runId}.${event.seq}`, event.target.workflowId, () =>
      background.limited(() => sendExternal(runAccess(access, workflowId, run), event)),
    ),

  cleanUp({ isRepeat }, scope) {
    // A worker that reported directly still holds its task, which would bring the input back after a crash.
    // Clean-up removes that task, so a reminder must take its place first.
    const needsReminder = scope.head.unsettled && !scope.inputs.some((pending) => pending.canRemind());
    const posting = needsReminder ? scope.reminder.keep([]) : undefined;
    return posting ? posting.then(() => startCleanUp(scope, isRepeat)) : startCleanUp(scope, isRepeat);
  },

  delegate: ({ run }, scope) => scope.background.track(delegate(scope, run)),
};

function sendTask(
  { mesh, storeRetry }: Access,
  task: Task,
  lane: TaskLane | PrivateLane,
  isForced = false,
): Promise<void> {
  mesh.queues.noteTaskSent(task, lane);
  return withRetries(storeRetry, (failures) => {
    // A send that failed may have been stored all the same.
    if (failures > 0) task.resent = true;
    const sending = mesh.tasks.send(task, lane, isForced);
    if (queueOf(task) === task.workflowQueue) return sending;
    // A queue that has never had a node must be listed, or nothing would report its backlog.
    return Promise.all([sending, mesh.queues.keepRegistered(queueOf(task))]).then(() => {});
  });
}

function localKey({ runId, seq }: Task, attempt: number): string {
  return `local.${runId}.${seq}.${attempt}`;
}

function startCleanUp({ access, workflowId, head, background }: TurnScope, isRepeat: boolean): void {
  for (const runId of head.unsettled ?? [])
    background.startCleanUp(runId, (earlier) => cleanUpRun(access, head, runId, earlier, isRepeat));
  for (const deleted of head.deleted ?? []) {
    const { runId, awaits = [] } = deleted;
    // Clean-up reads the chain's records, so they are erased only after it.
    if ([runId, ...awaits].some((awaited) => head.unsettled?.includes(awaited))) continue;
    const snapshot = { ...head };
    background.start(`erase.${runId}`, async (report) => {
      await eraseChain(access.mesh, access.storeRetry, snapshot, deleted);
      await report({ kind: 'erased', workflowId, runId });
    });
  }
}

/**
 * Asks a node that has the workflow type to take the turn. That node gets no inbox message, so this actor's reminder
 * covers its work too. It answers once it no longer needs a reminder.
 */
async function delegate({ access: { mesh }, workflowId, background }: TurnScope, run: Run): Promise<void> {
  const hosts = mesh.channels.workflowHost(run.taskQueue, run.workflowType);
  const input = { kind: 'nudge', workflowId, retry: true, serverAtMs: mesh.inboxes.serverAtMs } as const;
  const answer = await hosts.ask({ input, anchored: true }, DELEGATION_TIMEOUT_MS);
  if (isTaken(answer)) return;
  if (answer !== 'timeout') await delay(mesh.clock, DELEGATION_RETRY_MS);
  background.start('delegate', (report) =>
    report({ kind: 'nudge', workflowId, doubt: answer === 'timeout' || undefined }),
  );
}
