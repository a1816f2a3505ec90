import { hash } from 'node:crypto';
import { sentBy } from '../../access/acting';
import type { Call } from '../../access/core';
import { serviceError } from '../../access/errors';
import { findRun, readJournal } from '../../access/lookup';
import { delay } from '../../base/clock';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { readSwitch } from '../../base/switches';
import type { EventOf, RunEvent, Target } from '../../engine/events';
import { earlierRunId, type Head, type Run } from '../../engine/head';
import { versionAt } from '../../engine/migration';
import { ownMessagesOf, planReset, resetMark } from '../../engine/reset';
import { findCut, type ResetPoint } from '../../engine/reset-points';
import { rewindEntity } from '../../features/entities/client/reset';
import { audited } from '../../storage/audit/audited';
import { backoffMs, withRetries } from '../../storage/retries';
import { checkReplay, checkServes, type Destination, detailsOfCode, findDestination } from './replay-check';
import { Forgotten, type ResetPreview } from './reset-preview';

/** The options of `handle.reset()`. Give `eventId` or `beforeVersion`. */
export interface WorkflowResetOptions {
  /**
   * An event of `fetchHistory()`, the first or last activation, or just before the step that failed. The activation
   * that it is part of is run again, and all that came after is forgotten. If the last activation did no more than fail
   * the run with a step's failure, `'last'` runs that step again too.
   */
  eventId?: ResetPoint;
  /** In place of `eventId`: before the first decision that this version made in the run. */
  beforeVersion?: string;
  /** The deployed version of the new run, or `null` for the nodes' own code. The old run's by default. */
  version?: string | null;
  /** Kept with both runs. */
  reason?: string;
  /** Whether the new run gets the signals, and the changes to the entity from outside, that came after the reset point. True by default. */
  reapplySignals?: boolean;
  /** Whether it gets the updates that came after, but for those that were rejected. False by default. */
  reapplyUpdates?: boolean;
  /** Makes it safe to ask again: a second reset of the workflow with this id only gives the first one's run id. */
  requestId?: string;
}

/** What a batch or the HTTP API adds to a reset. */
export interface ResetChecks {
  /** Throws if the workflow's latest run must be left alone. The reset is made only while that run stays as it is. */
  checkLatest?(latest: Run): void;
  dryRun?: boolean;
  /** The reset is refused unless it would do what this preview said. */
  previewId?: string;
  /** Told what the reset does, before it is made. */
  onPreview?(preview: ResetPreview, run: Run): void;
}

const MAX_TRIES = 20;
const MAX_LATER_RUNS = 1_000;
const DEFAULT_REASON = 'Workflow execution reset';
export const RESET_OPTIONS = ['eventId', 'beforeVersion', 'version', 'reason', 'reapplySignals', 'reapplyUpdates'];
const checkOptions = knownOptions('A reset', [...RESET_OPTIONS, 'requestId']);

/** Checks all that does not depend on the run. */
export async function prepareReset(call: Call, options: WorkflowResetOptions): Promise<Destination> {
  checkOptions(options);
  const { eventId, beforeVersion, version, reason = '', requestId } = options;
  const reapplyUpdates = readSwitch(options.reapplyUpdates);
  if ((eventId === undefined) === (beforeVersion === undefined))
    throw new ValueError('A reset needs either eventId or beforeVersion, to say where it goes back to.');
  if (typeof reason !== 'string') throw new TypeError(`reason must be a string, but is ${show(reason)}.`);
  if (beforeVersion !== undefined) checkName(beforeVersion, 'beforeVersion');
  if (requestId !== undefined) checkName(requestId, 'requestId');
  if (requestId !== undefined || reapplyUpdates)
    await call.mesh.format.require(2, `A reset ${reapplyUpdates ? 'that reapplies updates' : 'with a request id'}`);
  return version === undefined ? undefined : findDestination(call, version, 'A reset to another version');
}

/** Resolves to the new run's id. Events are copied as they are stored, so it needs a codec only to work out the entity. */
export function resetRun(
  call: Call,
  target: Target,
  destination: Destination,
  options: WorkflowResetOptions,
  checks: ResetChecks = {},
): Promise<string> {
  const { eventId, beforeVersion, version, reason, requestId } = options;
  const details = { eventId, beforeVersion, requestId, runId: target.runId, ...detailsOfCode(version) };
  const action = { action: 'reset', target: target.workflowId, reason, details };
  const work = (): Promise<string> => reset(call, target, destination, options, checks);
  return checks.dryRun ? work() : audited(call, action, work, (newRunId) => ({ newRunId }));
}

/** Says what a reset would do, or throws what it would throw. It only reads. */
export async function previewReset(call: Call, target: Target, options: WorkflowResetOptions): Promise<ResetPreview> {
  const destination = await prepareReset(call, options);
  const { head, run } = await findRun(call, target);
  checkSameChain(head, run);
  return (await chooseEvents(call, head, run, destination, options, true)).preview!;
}

function whatToReapply(options: WorkflowResetOptions): { reapplySignals: boolean; reapplyUpdates: boolean } {
  return {
    reapplySignals: readSwitch(options.reapplySignals, true),
    reapplyUpdates: readSwitch(options.reapplyUpdates),
  };
}

function checkSameChain(head: Head, run: Run): void {
  if (head.run?.chainId === run.chainId) return;
  throw new ValueError(`Run ${run.runId} cannot be reset, since its id has been started anew. Start it again instead.`);
}

async function reset(
  call: Call,
  target: Target,
  destination: Destination,
  options: WorkflowResetOptions,
  { checkLatest, dryRun, previewId, onPreview }: ResetChecks,
): Promise<string> {
  const { mesh, sender, storeRetry } = call;
  const { workflowId } = target;
  const { reason = DEFAULT_REASON } = options;
  const { reapplySignals, reapplyUpdates } = whatToReapply(options);
  // In format 1 a repeat is refused instead, since the first reset has changed what a preview says.
  const requestId = options.requestId ?? (mesh.format.current >= 2 ? previewId : undefined);
  let { runId: baseRunId } = target;
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const { head, run } = await findRun(call, { ...target, runId: baseRunId });
    // An event id means nothing in another run, so a second try must not move on to a later one.
    baseRunId = run.runId;
    const runId = requestId === undefined ? mesh.random.uuid() : runIdOf(run.chainId, requestId);
    const made = requestId && (await withRetries(storeRetry, () => mesh.runs.find(head, runId)));
    if (made) {
      // Whoever made it may have died before this last step.
      const { from, afterRunId } = made.reset!;
      if (from && from.runId !== afterRunId && !dryRun)
        await noteOnEarlierRun(call, workflowId, from.runId, resetMark(runId, made.startedAtMs, from.reason));
      return runId;
    }
    const latest = head.run!;
    checkSameChain(head, run);
    checkLatest?.(latest);
    const needsPreview = previewId !== undefined || onPreview !== undefined;
    const chosen = await chooseEvents(call, head, run, destination, { ...options, reason }, needsPreview);
    const { events, hasOpenChildren, preview } = chosen;
    if (previewId !== undefined && preview?.previewId !== previewId) {
      const remedy = 'Look at what a reset would do now. If the run keeps changing, pause it first.';
      throw serviceError(`Workflow "${workflowId}" has changed since the preview, so it was not reset. ${remedy}`, 10);
    }
    onPreview?.(preview!, run);
    if (dryRun) return runId;
    const isOpen = latest.status === 'RUNNING';
    // A step that succeeds between the reading and the commit would be forgotten, and so done again.
    const eventCount = preview || (options.eventId === 'failed' && run === latest) ? latest.eventCount : undefined;
    const mustBeAsSeen = requestId !== undefined || reapplyUpdates || hasOpenChildren || checkLatest || eventCount;
    const updateCount = reapplyUpdates ? (latest.updateCount ?? 0) : undefined;
    const request = {
      kind: 'reset',
      id: mesh.random.token(),
      sentAtMs: mesh.clock.now(),
      workflowId,
      chainId: run.chainId,
      runId,
      ...(await rewindEntity(call.converter, events)),
      reason,
      ...sentBy(call.actor),
      onlyAfter: reapplySignals ? { runId: latest.runId, signalCount: latest.signalCount } : undefined,
      latest: mustBeAsSeen ? { runId: latest.runId, isOpen, updateCount, eventCount } : undefined,
      onVersion: options.version === undefined ? { runId: run.runId, version: run.version } : undefined,
    } as const;
    if (!(await sender.submit(run.taskQueue, request, storeRetry)).refused) {
      if (run !== latest)
        await noteOnEarlierRun(call, workflowId, run.runId, resetMark(runId, request.sentAtMs, reason));
      return runId;
    }
    await delay(mesh.clock, backoffMs(1) * mesh.random.fraction());
  }
  if (options.eventId === 'failed')
    throw serviceError(`Workflow "${workflowId}" changes too fast to go back to its failed step. Pause it first.`, 10);
  const [what, remedy] = reapplyUpdates
    ? ['signals or updates', 'do not reapply them']
    : ['signals', 'pass reapplySignals: false'];
  throw serviceError(
    `Workflow "${workflowId}" gets ${what} too fast to be reset without losing one. Hold them back, or ${remedy}.`,
    10,
  );
}

/** A repeat finds the first reset by its run, which outlasts any receipt. Two at once cannot both follow the same run. */
function runIdOf(chainId: string, requestId: string): string {
  const hex = hash('sha256', `${chainId} ${requestId}`);
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}

/** The reset's commit marks only the latest run, since an earlier one is in a record of its own. */
function noteOnEarlierRun(
  call: Call,
  workflowId: string,
  runId: string,
  mark: NonNullable<Run['resetTo']>,
): Promise<void> {
  return withRetries(call.storeRetry, () => call.mesh.runs.noteReset(workflowId, runId, mark));
}

/** What the new run begins with. Throws a `ValueError` if the run has no such point, or would not fit its new code. */
async function chooseEvents(
  call: Call,
  head: Head,
  run: Run,
  destination: Destination,
  options: WorkflowResetOptions,
  withPreview: boolean,
): Promise<{ events: RunEvent[]; hasOpenChildren: boolean; preview?: ResetPreview }> {
  const { mesh, features } = call;
  const { eventId, beforeVersion, reason } = options;
  const { reapplySignals, reapplyUpdates } = whatToReapply(options);
  const journal = await readJournal(call, head.workflowId, run);
  const cut = findCut(run, journal, beforeVersion === undefined ? eventId! : { beforeVersion }, features);
  const version = options.version === undefined ? run.version : destination?.version;
  const { kept, messages, hasOpenChildren } = planReset(journal, cut, features, (child) => ({
    ...child,
    runId: mesh.random.uuid(),
    atMs: mesh.clock.now(),
    // A child that keeps to its parent's version must not begin again on the code that the parent is leaving.
    spec: { ...child.spec, version: child.spec.version && version },
  }));
  if (hasOpenChildren) await mesh.format.require(2, 'A reset across an unfinished child');

  if (beforeVersion !== undefined && options.version === undefined && version === beforeVersion) {
    throw new ValueError(`The new run would be on version ${show(version)} again. Give the version to go on with.`);
  }
  if (version !== run.version) {
    checkServes(destination, run);
    // With no decision to replay, only the nodes can say whether their own code has the workflow type.
    if (!destination || kept.some(({ type }) => type === 'activated'))
      await checkReplay(call, head.workflowId, run, cut.eventCount, version);
  }
  const resetFrom = { runId: run.runId, eventId: cut.eventCount + 1, reason };
  kept[0] = { ...(kept[0] as EventOf<'started'>), version: versionAt(run, journal, 0), resetFrom };
  const from = versionAt(run, journal, cut.eventCount);
  if (from !== version)
    kept.push({ type: 'migrated', atMs: mesh.clock.now(), from, to: version, ...sentBy(call.actor) });
  const reapplies = reapplySignals || reapplyUpdates;
  if (!reapplies && !withPreview) return { events: kept, hasOpenChildren };

  const forgotten = withPreview ? new Forgotten(journal, kept) : undefined;
  const lists: RunEvent[][] = [];
  for await (const [later, events] of laterRuns(call, head, run)) {
    if (lists.length >= MAX_LATER_RUNS) {
      if (!reapplies) break;
      throw new ValueError(`Run ${run.runId} is over ${MAX_LATER_RUNS} runs back. Pass reapplySignals: false.`);
    }
    lists.push(ownMessagesOf(later, events, features));
    forgotten?.addLaterRun(later, events);
  }

  // The runs that earlier resets made hold copies of updates, which only their ids tell from new ones.
  const updateIds = new Set(kept.flatMap((event) => (event.type === 'updateAccepted' ? [event.updateId] : [])));
  for (const event of kept.slice(kept.findLastIndex(({ type }) => type === 'activated') + 1))
    if (event.type === 'updateRequested') updateIds.add(event.updateId);
  const distinct = messages
    .concat(lists.reverse().flat())
    .filter((it) => it.type !== 'updateRequested' || (!updateIds.has(it.updateId) && updateIds.add(it.updateId)));
  const reapplied = distinct.filter(({ type }) => (type === 'updateRequested' ? reapplyUpdates : reapplySignals));
  const { runId: latestRunId, status } = head.run!;
  const point = { eventId: resetFrom.eventId, latestRunId, terminates: status === 'RUNNING' };
  const preview = forgotten?.preview(point, distinct, { runId: run.runId, version, reapplySignals, reapplyUpdates });
  return { events: kept.concat(reapplied), hasOpenChildren, preview };
}

/**
 * The runs after this one, latest first, with their journals. The search goes backwards, since a run that had already
 * closed does not name the run that a reset made from it.
 */
async function* laterRuns(call: Call, head: Head, base: Run): AsyncGenerator<[Run, RunEvent[]]> {
  const { mesh, storeRetry } = call;
  for (let later = head.run; later && later.runId !== base.runId;) {
    const run: Run = later;
    const events = await readJournal(call, head.workflowId, run);
    yield [run, events];
    const runId = earlierRunId(run, events);
    later = runId === undefined ? undefined : await withRetries(storeRetry, () => mesh.runs.find(head, runId));
  }
}
