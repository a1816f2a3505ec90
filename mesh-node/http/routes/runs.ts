import { z } from '@hono/zod-openapi';
import { awaitOutcome } from '../../../src/sdk/client/json/run-views';
import { findRun } from '../../../src/access/lookup';
import { PageTokens } from '../../../src/access/paging';
import { toMs } from '../../../src/base/duration';
import type { Api } from '../api';
import { invalid, jsonResponse } from '../errors';
import { pageOf, readState } from '../run-views';
import { flag, whole } from '../schemas/common';
import { oldLimit, pageQuery } from '../schemas/paging';
import { historyPage, runDescription, runParams, runQuery, runResult, shownRunQuery } from '../schemas/runs';
import { readsRun, seesAll } from '../tokens';

const LONGEST_WAIT_MS = 300_000;
const HISTORY_TOKENS = new PageTokens<[runId: string, eventId: number]>('history', ['string', 'number']);

/** Reading one run. */
export function runRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/workflows/{id}',
      summary: 'Describe a run: its status, what it waits for, and how it ended',
      params: runParams,
      query: shownRunQuery,
      response: runDescription,
      grants: readsRun,
    },
    ({ params: { id: workflowId }, query: { runId, maxPayloadBytes: maxBytes }, client, grant }) =>
      client.core.call((call) =>
        readState(call, api.journals, { workflowId, runId }, { maxBytes, seesAll: seesAll(grant) }),
      ),
  );

  api.route(
    {
      method: 'get',
      path: '/workflows/{id}/history',
      summary: "Read a page of a run's events",
      params: runParams,
      query: shownRunQuery.extend({
        after: whole(0, 2 ** 32).default(0),
        ...pageQuery(1_000),
        limit: oldLimit(5_000, 1_000),
      }),
      response: historyPage,
      grants: (grant, asked) => readsRun(grant, asked) && seesAll(grant),
    },
    ({ params: { id: workflowId }, query, client }) =>
      client.core.call(async (call) => {
        // The token names its run, so that a new run of the workflow id does not take over between two pages.
        const [runId, after] = HISTORY_TOKENS.read(query.pageToken) ?? [query.runId, query.after];
        if ((query.runId ?? runId) !== runId || !Number.isInteger(after) || after < 0)
          throw invalid('The page token does not belong to this run.', 'Give the nextPageToken of its last page.');
        const { run } = await findRun(call, { workflowId, runId });
        const events = await api.journals.read(call, workflowId, run);
        const { json } = await pageOf(
          call,
          { workflowId, runId: run.runId, events },
          {
            after,
            limit: query.pageSize ?? query.limit,
            maxBytes: query.maxPayloadBytes,
            tokenAfter: (eventId) => HISTORY_TOKENS.write([run.runId, eventId]),
          },
        );
        return new Response(json, { headers: { 'content-type': 'application/json' } });
      }),
  );

  api.route(
    {
      method: 'get',
      path: '/workflows/{id}/result',
      summary: "Wait for a workflow's result or failure",
      params: runParams,
      query: runQuery.extend({
        timeout: z.string().max(100).default('30s').openapi({ description: 'A duration of up to 5m, or 0.' }),
        followRuns: flag.optional().openapi({ description: 'Through continue-as-new and retries. True by default.' }),
      }),
      response: runResult,
      pending: 'The workflow is still running',
      grants: readsRun,
    },
    async ({ params: { id: workflowId }, query: { runId, timeout, followRuns = true }, client, grant }) => {
      const waitMs = toMs(timeout, 'timeout');
      if (waitMs < 0 || waitMs > LONGEST_WAIT_MS)
        throw invalid('timeout must be from 0 to 5m.', 'Ask again after a 202.');
      const view = { maxBytes: Infinity, seesAll: seesAll(grant) };
      const result = await awaitOutcome(client, { workflowId, runId, followRuns }, waitMs, view);
      return jsonResponse(result, result.status === 'RUNNING' && !('result' in result) ? 202 : 200);
    },
  );
}
