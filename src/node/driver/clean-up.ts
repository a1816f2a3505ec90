import { resultSignalOf } from '../../model/built-in';
import type { RunEvent } from '../../engine/events';
import { type Head, queuesOf, type Run } from '../../engine/head';
import type { Input } from '../../engine/inputs';
import { OpenWork } from '../../engine/open-work';
import type { Mesh } from '../../storage/mesh';
import { inParallel } from '../../base/parallel';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { CorruptRecordError, MissingRecordError } from '../../storage/records';
import { removeStreams } from '../../features/streams/stream-log';
import { stopActivities } from '../../access/announce';
import { cleanUpHooks } from '../../features/hooks/claims';
import { terminateDescendants } from './descendants';
import { applyParentClosePolicy, type Asker, sendExternal, startChild, tellSchedule } from './relations';
import type { Sender } from '../../access/sender';
import { writeToStreams } from '../../features/streams/from-workflow';

const TARGETS_AT_ONCE = 64;
const READS_OF_MISSING_RUN = 6;

/**
 * A closed run's last duties: stop its activities, carry out what it asked of other runs, tell its parent, and
 * arrange its own expiry. All of it is safe to repeat. Call it with a head that no turn is changing.
 * It acts after `earlier`, the settling of the runs before it, so that their signals keep their order.
 * A repeat tells the parent through its inbox, where deliveries are counted, in case the parent's code is what crashed.
 */
export async function cleanUpRun(
  mesh: Mesh,
  sender: Sender,
  storeRetry: StoreRetryPolicy,
  head: Head,
  runId: string,
  earlier?: Promise<unknown>,
  isRepeat = false,
): Promise<void> {
  const { workflowId } = head;
  const found = await readClosedRun(mesh, storeRetry, head, runId);
  await earlier;
  if (!found) return;
  const { run, events } = found;
  const work = OpenWork.of(events);
  if (run.streamSeq) await writeToStreams(mesh, storeRetry, run, events);

  if (run.openActivities.length > 0 || events.some(leavesTask)) {
    stopActivities(mesh, run, { kind: 'stop', runId, reason: 'NOT_FOUND' });
    for (const taskQueue of queuesOf(run))
      await withRetries(storeRetry, () => mesh.tasks.removeTasks(taskQueue, runId));
  }

  const asker: Asker = { sender, storeRetry, workflowId, run };
  if (work.hooks) await cleanUpHooks({ mesh, ...asker }, work.hooks);
  const closed = events.at(-1);
  // Before the children's own policies, which would end them without their descendants.
  if (closed?.type === 'closed' && closed.outcome.status === 'TERMINATED' && closed.outcome.descendants)
    await terminateDescendants(mesh, asker, head, closed.outcome.reason);
  await inParallel(dutiesByTarget(asker, events, work), TARGETS_AT_ONCE, async (duties) => {
    for (const duty of duties) await duty();
  });

  if (run.scheduleId && !run.nextRunId) await tellSchedule(mesh, asker);
  if (run.parent && closed?.type === 'closed' && !closed.nextRunId) {
    const { workflowId: parentId, runId: parentRunId, seq, taskQueue } = run.parent;
    const { outcome } = closed;
    const input = {
      kind: 'childEnd',
      workflowId: parentId,
      runId: parentRunId,
      seq,
      childRunId: runId,
      outcome,
    } as const;
    if (isRepeat || !(await sender.handOver(taskQueue, input)))
      await withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input }));
  }

  if (run.alarms || run.eventCount !== events.length) {
    await withRetries(storeRetry, () => mesh.inboxes.cancelAlarms(run.taskQueue, runId));
  }
  const expiry = { kind: 'expire', workflowId, runId, taskQueues: queuesOf(run) } as const;
  await withRetries(storeRetry, () => mesh.inboxes.postAt(run.taskQueue, run.expiresAtMs!, expiry));
}

/** Removes everything of an expired run that is outside its head. */
export async function removeExpiredRun(mesh: Mesh, expiry: Extract<Input, { kind: 'expire' }>): Promise<void> {
  const { workflowId, runId, taskQueues } = expiry;
  const [ownQueue] = taskQueues;
  await Promise.all([
    mesh.runs.removeParts(workflowId, runId),
    mesh.inboxes.cancelAlarms(ownQueue, runId),
    removeStreams(mesh, ownQueue, runId),
    mesh.pausedRuns.remove(ownQueue, { workflowId, runId }),
    ...taskQueues.flatMap((taskQueue) => [
      mesh.tasks.removeTasks(taskQueue, runId),
      mesh.tasks.removeRecords(taskQueue, runId),
    ]),
  ]);
}

/** A run whose journal is damaged still gets what its header allows. */
function readClosedRun(
  mesh: Mesh,
  storeRetry: StoreRetryPolicy,
  head: Head,
  runId: string,
): Promise<{ run: Run; events: RunEvent[] } | undefined> {
  const { workflowId } = head;
  let run: Run | undefined;
  return withRetries(storeRetry, async (failures) => {
    try {
      run ??= await mesh.runs.find(head, runId);
      if (!run) throw new MissingRecordError(`The record of run ${runId} is missing`);
      return { run, events: await mesh.runs.readEvents(workflowId, run) };
    } catch (error) {
      const isGone = error instanceof MissingRecordError && failures >= READS_OF_MISSING_RUN;
      if (!isGone && !(error instanceof CorruptRecordError)) throw error;
      const last = run && (await mesh.runs.readLastEvent(workflowId, run).catch(() => undefined));
      return run && { run, events: last ? [last] : [] };
    }
  });
}

function leavesTask(event: RunEvent): boolean {
  return event.type === 'activityCancelRequested' || (event.type === 'activityClosed' && event.leaves === 'task');
}

/** Each target gets its requests in the order they were made. */
function dutiesByTarget(asker: Asker, events: RunEvent[], work: OpenWork): (() => Promise<unknown>)[][] {
  const duties = new Map<string, (() => Promise<unknown>)[]>();
  const add = (workflowId: string, duty: () => Promise<unknown>): void => {
    if (!duties.get(workflowId)?.push(duty)) duties.set(workflowId, [duty]);
  };
  for (const event of events) {
    if (event.type === 'childRequested' && work.children.get(event.seq)?.started === false) {
      add(event.workflowId, () => startChild(asker, event));
    } else if (event.type === 'externalRequested' && work.externals.has(event.seq)) {
      add(event.target.workflowId, () => sendExternal(asker, event));
    }
  }
  const heard = new Set(events.flatMap((event) => (event.type === 'signaled' ? [event.name] : [])));
  for (const { requested } of work.children.values()) {
    // To its parent, a child that has given its result has ended.
    if (heard.has(resultSignalOf(requested.seq, requested.runId))) continue;
    add(requested.workflowId, () => applyParentClosePolicy(asker, requested));
  }
  return [...duties.values()];
}
