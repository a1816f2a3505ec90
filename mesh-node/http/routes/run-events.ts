import type { Call } from '../../../src/access/core';
import { findRun } from '../../../src/access/lookup';
import type { Run } from '../../../src/engine/head';
import type { Api } from '../api';
import { invalid } from '../errors';
import type { JournalCache } from '../journal-cache';
import type { View } from '../../../src/sdk/client/json/run-views';
import { pageOf, readState } from '../run-views';
import { flag, whole } from '../schemas/common';
import { runParams, shownRunQuery } from '../schemas/runs';
import type { Sink } from '../streams';
import { readsRun, seesAll } from '../tokens';

// A commit sends no notification, so that unwatched runs cost nothing extra. A subscriber polls the run's head record.
const BUSY_POLL_MS = 100;
/** Attempts and heartbeats change without a commit, so a run with pending activities is also read at this interval. */
const PROGRESS_POLL_MS = 2_000;
/**
 * The longest waits between polls, and between full reads, since it takes no commit for a run to lose its node. A
 * subscriber who takes the history too is an operator's page, and there are few of those.
 */
const PACES = {
  states: { idlePollMs: 1_000, blockersPollMs: 30_000, afterCommitMs: PROGRESS_POLL_MS },
  history: { idlePollMs: 300, blockersPollMs: 4_000, afterCommitMs: 200 },
};
const EVENTS_PER_MESSAGE = 1_000;

interface Following extends View {
  workflowId: string;
  history: boolean;
  followRuns: boolean;
}

export function runEventRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/workflows/{id}/events',
      summary: 'Follow a run: "history" has new events, "state" its description, and "end" comes once it has closed',
      params: runParams,
      query: shownRunQuery.extend({
        after: whole(0, 2 ** 32).default(0),
        history: flag.optional().openapi({ description: 'False for states alone.' }),
        followRuns: flag.optional().openapi({ description: 'True to go on through continue-as-new and retries.' }),
      }),
      response: 'events',
      grants: readsRun,
    },
    async ({ params: { id: workflowId }, query, client, request, grant }) => {
      const { runId = query.runId, after = query.after } = resumePoint(request.headers.get('last-event-id'));
      // The run is looked up before the stream begins, so that an unknown run is a 404.
      const { run } = await client.core.call((call) => findRun(call, { workflowId, runId }));
      const following = {
        workflowId,
        maxBytes: query.maxPayloadBytes,
        seesAll: seesAll(grant),
        history: seesAll(grant) && (query.history ?? true),
        followRuns: query.followRuns ?? false,
      };
      return api.streams.open(request, (sink) =>
        client.core.call(async (call) => {
          let closed = await follow(call, api.journals, sink, following, run.runId, after);
          while (following.followRuns && closed?.nextRunId) {
            closed = await follow(call, api.journals, sink, following, closed.nextRunId, 0);
          }
          await sink.send('end', {});
        }),
      );
    },
  );
}

function resumePoint(lastEventId: string | null): { runId?: string; after?: number } {
  if (!lastEventId) return {};
  const match = /^(?:([\w-]{1,100}):)?(\d{1,10})$/.exec(lastEventId);
  if (!match) throw invalid('Last-Event-ID is no id of this stream.', 'Send the id of the last event that you got.');
  return { runId: match[1], after: Number(match[2]) };
}

/** Resolves to the run once all of it is sent, or to nothing if the subscriber leaves first. */
async function follow(
  call: Call,
  journals: JournalCache,
  sink: Sink,
  following: Following,
  runId: string,
  after: number,
): Promise<Run | undefined> {
  const { workflowId, maxBytes } = following;
  const target = { workflowId, runId };
  const { idlePollMs, blockersPollMs, afterCommitMs } = PACES[following.history ? 'history' : 'states'];
  const seen = { revision: -1, state: '', staleAtMs: Infinity };
  let progressPollMs = PROGRESS_POLL_MS;
  for (let pollMs = BUSY_POLL_MS; !sink.signal.aborted; pollMs = Math.min(2 * pollMs, idlePollMs)) {
    const { revision } = await findRun(call, target);
    if (revision !== seen.revision || performance.now() >= seen.staleAtMs) {
      if (revision !== seen.revision) pollMs = BUSY_POLL_MS;
      const state = await readState(call, journals, target, following);
      // The events are read after the state, so that a state is never sent before the events that led to it.
      const { run } = await findRun(call, target);
      const events = following.history ? await journals.read(call, workflowId, run) : [];
      while (after < events.length && !sink.signal.aborted) {
        const page = await pageOf(call, { ...target, events }, { after, limit: EVENTS_PER_MESSAGE, maxBytes });
        await sink.sendJson('history', page.json, `${runId}:${(after = page.last)}`);
      }
      const json = JSON.stringify(state);
      if (json !== seen.state) await sink.sendJson('state', json, `${runId}:${after}`);
      if (state.status !== 'RUNNING') return run;
      const mayChangeSoon = state.pendingActivities.length > 0 || state.blockedBy;
      // An attempt most often follows a commit, such as that of a retry.
      progressPollMs = revision === seen.revision ? Math.min(2 * progressPollMs, PROGRESS_POLL_MS) : afterCommitMs;
      const staleAtMs = performance.now() + (mayChangeSoon ? progressPollMs : blockersPollMs);
      Object.assign(seen, { revision, state: json, staleAtMs });
    }
    await sink.sleep(pollMs);
  }
  return undefined;
}
