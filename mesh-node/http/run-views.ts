import type { Call } from '../../src/access/core';
import type { WorkflowExecutionInfo } from '../../src/sdk/client';
import { describeRun } from '../../src/sdk/client/describe';
import { findRun, readClosing } from '../../src/access/lookup';
import { readPublished } from '../../src/sdk/client/published';
import type { RunEvent, Target } from '../../src/engine/events';
import type { Run } from '../../src/engine/head';
import { explainOutcome } from '../../src/payload/outcomes';
import { isDamage } from '../../src/storage/records';
import { toJsonValue } from '../../src/payload/json-value';
import type { JournalCache } from './journal-cache';
import { eventToJson, showFailure, showPayload, showPayloads, withoutStacks } from '../../src/payload/json-views';
import type { RunDescription, RunResult, RunSummary } from './types';

/** A page ends early once it is this large. */
const PAGE_BYTES = 4 * 2 ** 20;
const DECODED_AT_ONCE = 100;

/** How much of a run a caller is shown. */
export interface View {
  maxBytes: number | undefined;
  seesAll: boolean;
}

/** A result that the run has published is its result, however it ends. */
export async function readOutcome(call: Call, workflowId: string, run: Run, view: View): Promise<RunResult> {
  const ending = await readEnding(call, workflowId, run, view);
  if (!run.published) return ending;
  const { result } = await call.converter.decode(await readPublished(call, workflowId, run));
  return { ...ending, result: showPayload(call.converter.fromStored(result), view.maxBytes) };
}

async function readEnding(call: Call, workflowId: string, run: Run, view: View): Promise<RunResult> {
  const { converter } = call;
  const { status } = run;
  if (status === 'RUNNING') return { status };
  const { outcome, nextRunId } = await converter.decode(await readClosing(call, workflowId, run));
  if (outcome.status === 'CONTINUED_AS_NEW') return { status, nextRunId };
  if (outcome.status === 'COMPLETED') {
    return { status, nextRunId, result: showPayload(converter.fromStored(outcome.result), view.maxBytes) };
  }
  const failure = showFailure(explainOutcome(converter, outcome).cause, view.maxBytes);
  return { status, nextRunId, failure: view.seesAll ? failure : withoutStacks(failure) };
}

export async function readState(
  call: Call,
  journals: JournalCache,
  target: Target,
  view: View,
): Promise<RunDescription> {
  const { workflowId } = target;
  const { maxBytes } = view;
  const described = await describeRun(call, target, (run) => journals.read(call, workflowId, run));
  const pendingActivities = described.pendingActivities.map(({ lastFailure, heartbeatDetails, ...rest }) => ({
    ...rest,
    lastFailure: lastFailure && showFailure(lastFailure, maxBytes),
    recentFailures: rest.recentFailures?.map((failed) => ({
      ...failed,
      failure: showFailure(failed.failure, maxBytes),
    })),
    heartbeatDetails: heartbeatDetails === undefined ? undefined : showPayload(heartbeatDetails, maxBytes),
  }));
  const state = toJsonValue({ ...showSummary(described, maxBytes), pendingActivities }) as RunDescription;
  const nothingPending = { pendingActivities: [], pendingTimers: [], pendingChildren: [] };
  const { pendingActivityCount } = state;
  const shown = view.seesAll ? state : { ...scopedSummary(state), ...nothingPending, pendingActivityCount };
  try {
    const { run } = await findRun(call, { workflowId, runId: state.runId });
    // If the run has closed since it was described, it is still shown with the status that it had then.
    return { ...shown, ...(await readOutcome(call, workflowId, { ...run, status: state.status }, view)) };
  } catch (error) {
    // If the journal is damaged, the rest of the description is still worth showing.
    if (isDamage(error)) return shown;
    throw error;
  }
}

export function showSummary(run: WorkflowExecutionInfo, maxBytes?: number): object {
  const { typedSearchAttributes: _typed, status, memo, paused, ...rest } = run;
  return {
    ...rest,
    status: status.name,
    memo: showPayloads(memo, maxBytes),
    paused: paused && { ...paused, failure: showFailure(paused.failure, maxBytes) },
  };
}

/** The summary that a scoped token sees. Fields are listed by name, so that a new field is hidden by default. */
export function scopedSummary(run: RunSummary): RunSummary {
  const { workflowId, runId, type, taskQueue, status, startTime, closeTime, historyLength, historySize } = run;
  const paused = run.paused && { ...run.paused, failure: withoutStacks(run.paused.failure)! };
  const kept = { workflowId, runId, type, taskQueue, status, startTime, closeTime, historyLength, historySize };
  const pausedByOperator = run.pausedByOperator && { since: run.pausedByOperator.since };
  return { ...kept, paused, pausedByOperator, searchAttributes: run.searchAttributes };
}

/** The JSON of a `HistoryPage`, and the id of its last event. */
export async function pageOf(
  { converter }: Pick<Call, 'converter'>,
  run: { workflowId: string; runId: string; events: RunEvent[] },
  page: { after: number; limit: number; maxBytes: number | undefined },
): Promise<{ json: string; last: number }> {
  const { workflowId, runId, events } = run;
  const end = Math.min(page.after + page.limit, events.length);
  const shown: string[] = [];
  let last = page.after;
  for (let size = 0; last < end && size < PAGE_BYTES;) {
    for (const event of await converter.decode(events.slice(last, Math.min(last + DECODED_AT_ONCE, end)))) {
      shown.push(eventToJson(converter, event, ++last, page.maxBytes));
      if ((size += shown.at(-1)!.length) >= PAGE_BYTES) break;
    }
  }
  const head = { workflowId, runId, historyLength: events.length, next: last < events.length ? last : undefined };
  return { json: `${JSON.stringify(head).slice(0, -1)},"events":[${shown.join(',')}]}`, last };
}
