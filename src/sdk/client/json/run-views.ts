import type { Call } from '../../../access/core';
import { findRun, readClosing } from '../../../access/lookup';
import type { RunEvent, Target } from '../../../engine/events';
import type { Run, RunStatus } from '../../../engine/head';
import { toJsonValue } from '../../../payload/json-value';
import { type Failure, showFailure, showPayload, showPayloads, withoutStacks } from '../../../payload/json-views';
import { explainOutcome } from '../../../payload/outcomes';
import { isDamage } from '../../../storage/records';
import type { Client } from '../client';
import { type AbandonedActivity, describeRun, type WorkflowExecutionInfo } from '../describe';
import { readPublished } from '../published';

// Runs as JSON, for the HTTP API and the `api.<verb>` subjects.

/** Memos are truncated in lists, to keep a page small. The description of a single run has them in full. */
const LISTED_PAYLOAD_BYTES = 1_024;

export interface RunResult {
  status: RunStatus;
  result?: unknown;
  failure?: Failure;
  nextRunId?: string;
}

/** How much of a run a caller is shown. */
export interface View {
  maxBytes: number | undefined;
  seesAll: boolean;
}

/** A result that the run has published is its result, however it ends. */
async function readOutcome(call: Call, workflowId: string, run: Run, view: View): Promise<RunResult> {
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

/** Gives the run as it is once it has a result or has closed, or after `waitMs`. */
export async function awaitOutcome(
  client: Client,
  { workflowId, runId, followRuns }: { workflowId: string; runId?: string; followRuns: boolean },
  waitMs: number,
  view: View,
): Promise<RunResult> {
  const read = (): Promise<RunResult> =>
    client.core.call(async (call) => {
      const { head, run } = await findRun(call, { workflowId, runId });
      // Pins the run id, so that a later workflow with the same workflow id is not mistaken for this run.
      runId = run.runId;
      const meant = followRuns && run.nextRunId && head.run?.chainId === run.chainId ? head.run : run;
      return readOutcome(call, workflowId, meant, view);
    });
  const known = await read();
  if (known.status !== 'RUNNING' || 'result' in known || waitMs === 0) return known;
  const waiting = (): Promise<unknown> => client.workflow.result(workflowId, runId, { followRuns });
  // The wait's error can be ignored: the second read gives the run's status, or fails for the same cause.
  await client.withDeadline(Date.now() + waitMs, waiting).catch(() => {});
  return read();
}

/** There is no `outcome` if the journal is damaged, since the rest is still worth showing. */
export async function readDescription(
  call: Call,
  target: Target,
  view: View,
  readEvents?: (run: Run) => Promise<RunEvent[]>,
): Promise<{ state: object; outcome?: RunResult }> {
  const { workflowId } = target;
  const { maxBytes } = view;
  const described = await describeRun(call, target, readEvents);
  const pendingActivities = described.pendingActivities.map(({ heartbeatDetails, ...rest }) => ({
    ...showFailures(rest, maxBytes),
    heartbeatDetails: heartbeatDetails === undefined ? undefined : showPayload(heartbeatDetails, maxBytes),
  }));
  const abandonedActivities = described.abandonedActivities?.map((activity) => showFailures(activity, maxBytes));
  const shown = { ...showSummary(described, maxBytes), pendingActivities, abandonedActivities };
  const state = toJsonValue(shown) as { status: RunStatus };
  try {
    const { run } = await findRun(call, { workflowId, runId: described.runId });
    // If the run has closed since it was described, it is still shown with the status that it had then.
    return { state, outcome: await readOutcome(call, workflowId, { ...run, status: state.status }, view) };
  } catch (error) {
    if (isDamage(error)) return { state };
    throw error;
  }
}

function showFailures({ lastFailure, recentFailures, ...rest }: AbandonedActivity, maxBytes?: number): object {
  return {
    ...rest,
    lastFailure: lastFailure && showFailure(lastFailure, maxBytes),
    recentFailures: recentFailures?.map((failed) => ({ ...failed, failure: showFailure(failed.failure, maxBytes) })),
  };
}

export function showListed(run: WorkflowExecutionInfo): unknown {
  return toJsonValue(showSummary(run, LISTED_PAYLOAD_BYTES));
}

function showSummary(run: WorkflowExecutionInfo, maxBytes?: number): object {
  const { typedSearchAttributes: _typed, status, memo, paused, ...rest } = run;
  return {
    ...rest,
    status: status.name,
    memo: showPayloads(memo, maxBytes),
    paused: paused && { ...paused, failure: showFailure(paused.failure, maxBytes) },
  };
}
