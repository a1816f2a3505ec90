import { z } from '@hono/zod-openapi';
import { awaitOutcome } from '../../../src/sdk/client/json/run-views';
import { findRun } from '../../../src/access/lookup';
import { toMs } from '../../../src/base/duration';
import type { Api } from '../api';
import { invalid, jsonResponse } from '../errors';
import { pageOf, readState } from '../run-views';
import { flag, whole } from '../schemas/common';
import { historyPage, runDescription, runParams, runQuery, runResult, shownRunQuery } from '../schemas/runs';
import { readsRun, seesAll } from '../tokens';

const LONGEST_WAIT_MS = 300_000;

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
      query: shownRunQuery.extend({ after: whole(0, 2 ** 32).default(0), limit: whole(1, 5_000).default(1_000) }),
      response: historyPage,
      grants: (grant, asked) => readsRun(grant, asked) && seesAll(grant),
    },
    ({ params: { id: workflowId }, query: { runId, after, limit, maxPayloadBytes: maxBytes }, client }) =>
      client.core.call(async (call) => {
        const { run } = await findRun(call, { workflowId, runId });
        const events = await api.journals.read(call, workflowId, run);
        const { json } = await pageOf(call, { workflowId, runId: run.runId, events }, { after, limit, maxBytes });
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
