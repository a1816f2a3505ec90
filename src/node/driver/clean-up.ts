import { sendNotice } from '../../access/send-notice';
import type { Access } from '../../access/sender';
import { SMALL_BYTES } from '../../base/byte-allowance';
import type { Cancel } from '../../base/clock';
import { inParallel } from '../../base/parallel';
import type { RunEvent } from '../../engine/events';
import { type Head, queuesOf, type Run, weightOf } from '../../engine/head';
import type { Input } from '../../engine/inputs';
import { stopNotices } from '../../engine/notices';
import { OpenWork } from '../../engine/open-work';
import { resultSignalOf } from '../../model/built-in';
import type { Mesh } from '../../storage/mesh';
import { isDamage, MissingRecordError } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import type { NodeMemory } from '../memory';
import { terminateDescendants } from './descendants';
import { type DriverFeature, runAccess, type RunAccess } from './feature-driver';
import { applyParentClosePolicy, BY_PARENT_CLOSE_POLICY, sendExternal, startChild } from './relations';
import { announceTermination } from './terminations';

const TARGETS_AT_ONCE = 64;

/** Anything that may clean up: a run's owner, or a node that looks after a task queue that has none. */
type Cleaner = Access & { readonly features: readonly DriverFeature[]; readonly memory?: NodeMemory };

interface ClosedRun {
  run: Run;
  events: RunEvent[];
}

/**
 * What is left to do once a run has closed: stop its activities, carry out what it asked of other runs, tell its
 * parent, and arrange its expiry. All of it is safe to repeat. Call it with a head that no turn is changing.
 * It waits for `earlier`, the clean-up of the runs before this one, so that their signals keep their order.
 * A repeat tells the parent through its inbox, where deliveries are counted, in case the parent's code is what crashed.
 */
export async function cleanUpRun(
  cleaner: Cleaner,
  head: Head,
  runId: string,
  earlier?: Promise<unknown>,
  isRepeat = false,
): Promise<void> {
  let release: Cancel | undefined;
  const makeRoom = async (run: Run): Promise<void> => {
    if (release || weightOf(run) <= SMALL_BYTES) return;
    // The earlier clean-up may need a share too, and must not wait for this one's.
    await earlier;
    release = await cleaner.memory?.cleanUps.take(weightOf(run));
  };
  try {
    const found = await readClosedRun(cleaner, head, runId, makeRoom);
    await earlier;
    if (found) await finishClosedRun(cleaner, head, found, isRepeat);
  } finally {
    release?.();
  }
}

async function finishClosedRun(
  cleaner: Cleaner,
  head: Head,
  { run, events }: ClosedRun,
  isRepeat: boolean,
): Promise<void> {
  const { mesh, sender, storeRetry } = cleaner;
  const features: readonly DriverFeature[] = cleaner.features;
  const { workflowId } = head;
  const { runId } = run;
  const work = OpenWork.of(events, features);
  const of = runAccess(cleaner, workflowId, run);
  const closed = events.at(-1);
  // These children are now those of the run that a reset has made.
  const kept = new Set(closed?.type === 'closed' ? closed.reset?.keptChildren : undefined);
  for (const [seq, { requested }] of work.children) if (kept.has(requested.runId)) work.children.delete(seq);
  if (run.status === 'TERMINATED' && work.children.size > 0) announceTermination(of);

  if (run.openActivities.length > 0 || events.some(leavesTask)) {
    for (const notice of stopNotices(run, 'NOT_FOUND')) sendNotice(mesh, workflowId, notice);
    for (const taskQueue of queuesOf(run))
      await withRetries(storeRetry, () => mesh.tasks.removeTasks(taskQueue, runId));
  }
  for (const feature of features) await feature.cleanUp?.(of, events, work);

  // Before the children's own policies, which would end them without their descendants.
  if (closed?.type === 'closed' && closed.outcome.status === 'TERMINATED' && closed.outcome.descendants)
    await terminateDescendants(of, head, closed.outcome.reason);
  await inParallel(requestsByTarget(of, events, work), TARGETS_AT_ONCE, async (requests) => {
    for (const send of requests) await send();
  });

  for (const feature of features) await feature.reportEnd?.(of);
  if (run.parent && closed?.type === 'closed' && !closed.nextRunId) {
    const { workflowId: parentId, runId: parentRunId, seq, taskQueue } = run.parent;
    const { outcome } = closed;
    const input = {
      kind: 'childEnd',
      workflowId: parentId,
      runId: parentRunId,
      seq,
      childRunId: runId,
      ...(run.chainId !== runId && { childChainId: run.chainId }),
      outcome,
    } as const;
    if (isRepeat || !(await sender.handOver(taskQueue, input)))
      await withRetries(storeRetry, () => mesh.inboxes.post(taskQueue, { input }));
  }
  for (const feature of features) await feature.publishEnd?.(of, events);

  if (run.alarms || run.eventCount !== events.length) {
    await withRetries(storeRetry, () => mesh.inboxes.cancelAlarms(run.taskQueue, runId));
  }
  const expiry = { kind: 'expire', workflowId, runId, taskQueues: queuesOf(run) } as const;
  await withRetries(storeRetry, () => mesh.inboxes.postAt(run.taskQueue, run.expiresAtMs!, expiry));
}

/** Removes everything of an expired run that is outside its head. */
export async function removeExpiredRun(
  mesh: Mesh,
  features: readonly DriverFeature[],
  expiry: Extract<Input, { kind: 'expire' }>,
): Promise<void> {
  const { workflowId, runId, taskQueues } = expiry;
  const [ownQueue] = taskQueues;
  await Promise.all([
    mesh.runs.removeParts(workflowId, runId),
    mesh.inboxes.cancelAlarms(ownQueue, runId),
    ...features.map((feature) => feature.expire?.(mesh, ownQueue, runId)),
    mesh.pausedRuns.remove(ownQueue, { workflowId, runId }),
    ...taskQueues.flatMap((taskQueue) => [
      mesh.tasks.removeTasks(taskQueue, runId),
      mesh.tasks.removeRecords(taskQueue, runId),
      expiry.withDeadLetters && mesh.deadLetters.removeOfActivities(taskQueue, runId, []),
    ]),
  ]);
}

/** If the journal is damaged, gives only its last event, so that clean-up still does what the header allows. */
async function readClosedRun(
  { mesh, storeRetry }: Access,
  head: Head,
  runId: string,
  makeRoom: (run: Run) => Promise<void>,
): Promise<ClosedRun | undefined> {
  const { workflowId } = head;
  let run: Run | undefined;
  try {
    return await withRetries(storeRetry, async () => {
      run ??= await mesh.runs.find(head, runId);
      if (!run) throw new MissingRecordError(`The record of run ${runId} is missing`);
      await makeRoom(run);
      return { run, events: await mesh.runs.readEvents(workflowId, run) };
    });
  } catch (error) {
    if (!isDamage(error)) throw error;
    const last = run && (await mesh.runs.readLastEvent(workflowId, run).catch(() => undefined));
    return run && { run, events: last ? [last] : [] };
  }
}

function leavesTask(event: RunEvent): boolean {
  return event.type === 'activityCancelRequested' || (event.type === 'activityClosed' && event.leaves === 'task');
}

/** Each target gets its requests in the order they were made. */
function requestsByTarget(of: RunAccess, events: RunEvent[], work: OpenWork): (() => Promise<unknown>)[][] {
  const requests = new Map<string, (() => Promise<unknown>)[]>();
  const add = (workflowId: string, send: () => Promise<unknown>): void => {
    if (!requests.get(workflowId)?.push(send)) requests.set(workflowId, [send]);
  };
  for (const event of events) {
    if (event.type === 'childRequested' && work.children.get(event.seq)?.started === false) {
      const endsToo = of.run.status === 'TERMINATED' && event.parentClosePolicy === 'TERMINATE';
      add(event.workflowId, () => startChild(of, event, endsToo ? { reason: BY_PARENT_CLOSE_POLICY } : undefined));
    } else if (event.type === 'externalRequested' && work.externals.has(event.seq)) {
      add(event.target.workflowId, () => sendExternal(of, event));
    }
  }
  const heard = new Set(events.flatMap((event) => (event.type === 'signaled' ? [event.name] : [])));
  for (const { requested } of work.children.values()) {
    // To its parent, a child that has given its result has ended.
    if (heard.has(resultSignalOf(requested.seq, requested.runId))) continue;
    add(requested.workflowId, () => applyParentClosePolicy(of, requested));
  }
  return [...requests.values()];
}
