import type { Call } from '../../src/access/core';
import type { RunEvent, Target } from '../../src/engine/events';
import type { Run } from '../../src/engine/head';
import { eventToJson, withoutStacks } from '../../src/payload/json-views';
import { readDescription, type View } from '../../src/sdk/client/json/run-views';
import type { JournalCache } from './journal-cache';
import type { RunDescription, RunSummary } from './types';

/** A page ends early once it is this large. */
const PAGE_BYTES = 4 * 2 ** 20;
const DECODED_AT_ONCE = 100;

export async function readState(
  call: Call,
  journals: JournalCache,
  target: Target,
  view: View,
): Promise<RunDescription> {
  const readEvents = (run: Run): Promise<RunEvent[]> => journals.read(call, target.workflowId, run);
  const { state, outcome } = await readDescription(call, target, view, readEvents);
  const whole = state as RunDescription;
  const nothingPending = { pendingActivities: [], pendingTimers: [], pendingChildren: [] };
  const { pendingActivityCount } = whole;
  return {
    ...(view.seesAll ? whole : { ...scopedSummary(whole), ...nothingPending, pendingActivityCount }),
    ...outcome,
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
  page: { after: number; limit: number; maxBytes: number | undefined; tokenAfter?(eventId: number): string },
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
  const next = last < events.length && { next: last, nextPageToken: page.tokenAfter?.(last) };
  const head = { workflowId, runId, historyLength: events.length, ...next };
  return { json: `${JSON.stringify(head).slice(0, -1)},"events":[${shown.join(',')}]}`, last };
}
