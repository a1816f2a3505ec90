import type { RunOutcome } from '../../engine/events';
import type { Run } from '../../engine/head';
import { sizeOf } from '../../model/values';
import { type Failure, showFailure, showPayload } from '../../payload/json-views';
import { LenientConverter } from '../../payload/lenient-converter';
import { mapPayloads } from '../../payload/map-payloads';
import { explainOutcome } from '../../payload/outcomes';
import { startKey } from '../../storage/names';

// The subject and the JSON of a closed run's event. Nothing here does I/O.

/** The JSON that is published to `jetmesh.<namespace>.closed.>` when a run closes, once `closedRuns` is on. */
export interface ClosedRunEvent {
  /** The same in every copy of the event. */
  id: string;
  workflowId: string;
  runId: string;
  /** The run that the workflow's start made. */
  firstRunId: string;
  /** Set if the workflow goes on, by continue-as-new, a retry, cron or a reset. */
  nextRunId?: string;
  workflowType: string;
  taskQueue: string;
  status: Run['status'];
  /** An ISO time, as is `closeTime`. */
  startTime: string;
  closeTime: string;
  parent?: { workflowId: string; runId: string };
  result?: unknown;
  failure?: Failure;
  /** Stands in place of a result or failure that is left out. */
  omitted?: { reason: 'tooLarge' | 'unreadable'; fetch: string };
}

/** Has no codecs, so what a codec has hidden stays hidden, and every process makes the same event of a run. */
const converter = new LenientConverter();

/** The task queue is always one token, so that `*` can stand for it. */
export function eventKey({ taskQueue, status }: Pick<Run, 'taskQueue' | 'status'>): string {
  return `${startKey(taskQueue).replaceAll('.', '%2E')}.${status.toLowerCase()}`;
}

/** `outcome` is undefined if the run's journal is damaged. */
export function eventBody(workflowId: string, run: Run, outcome: RunOutcome | undefined, maxBytes: number): Uint8Array {
  const { runId, parent } = run;
  const event: ClosedRunEvent = {
    id: runId,
    workflowId,
    runId,
    firstRunId: run.chainId,
    nextRunId: run.nextRunId,
    workflowType: run.workflowType,
    taskQueue: run.taskQueue,
    status: run.status,
    startTime: new Date(run.startedAtMs).toISOString(),
    closeTime: new Date(run.closedAtMs!).toISOString(),
    parent: parent && { workflowId: parent.workflowId, runId: parent.runId },
  };
  const write = (more: Partial<ClosedRunEvent>): Uint8Array => Buffer.from(JSON.stringify({ ...event, ...more }));
  const omit = (reason: 'tooLarge' | 'unreadable'): Uint8Array => {
    const fetch = `/api/v1/workflows/${encodeURIComponent(workflowId)}/result?runId=${runId}&followRuns=false`;
    return write({ omitted: { reason, fetch } });
  };
  if (!outcome) return omit('unreadable');
  if (outcome.status === 'CONTINUED_AS_NEW') return write({});
  if (payloadBytes(outcome) > maxBytes) return omit('tooLarge');
  let body: Uint8Array;
  try {
    body =
      outcome.status === 'COMPLETED'
        ? write({ result: showPayload(converter.fromStored(outcome.result), Infinity) })
        : write({ failure: showFailure(explainOutcome(converter, outcome).cause, Infinity) });
  } catch {
    // Trying again would fail again, and hold up the run's clean-up for good.
    return omit('unreadable');
  }
  return body.length > maxBytes ? omit('tooLarge') : body;
}

function payloadBytes(outcome: RunOutcome): number {
  let bytes = 0;
  mapPayloads(outcome, (payload) => ((bytes += sizeOf(payload)), payload));
  return bytes;
}

/** Whose event this is. Undefined for a message that jetmesh did not write. */
export function ownerOfEvent(body: Uint8Array): Partial<ClosedRunEvent> | undefined {
  try {
    return JSON.parse(Buffer.from(body).toString()) as ClosedRunEvent;
  } catch {
    return undefined;
  }
}
