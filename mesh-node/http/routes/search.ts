import { z } from '@hono/zod-openapi';
import { readQuery } from '../../../src/sdk/client/search/list';
import { showListed } from '../../../src/sdk/client/json/run-views';
import type { Api } from '../api';
import { scopedSummary } from '../run-views';
import { flag, whole } from '../schemas/common';
import { failureGroups, runCount, runList } from '../schemas/runs';
import { shared } from '../streams';
import type { Grant } from '../tokens';
import type { RunSummary } from '../types';

const RUNS_WATCHED = 100;
const LOOK_EVERY_MS = 400;

const search = z.object({
  query: z.string().optional().openapi({ description: "In Temporal's list filter language. Every run by default." }),
  includeBuiltIn: flag.optional().openapi({ description: "True to include jetmesh's own workflows." }),
});

type Search = z.output<typeof search>;

function grants(grant: Grant, { query: asked }: { query: Search }): boolean {
  return grant.kind === 'list' && (asked.query ?? grant.query) === grant.query && !asked.includeBuiltIn;
}

/** A list token brings its own query. */
function searchOf({ query, includeBuiltIn }: Search, grant: Grant | undefined): Search {
  return { query: grant?.kind === 'list' ? grant.query : query, includeBuiltIn };
}

export function searchRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/workflows',
      summary: 'List the runs that match a query, a page at a time',
      query: search.extend({ pageSize: whole(1, 1_000).default(100), pageToken: z.string().optional() }),
      response: runList,
      grants,
    },
    async ({ query, client, grant }) => {
      const { runs, nextPageToken } = await client.workflow.listPage({ ...query, ...searchOf(query, grant) });
      const workflows = runs.map((run) => showListed(run) as RunSummary);
      return { workflows: grant ? workflows.map(scopedSummary) : workflows, nextPageToken };
    },
  );

  api.route(
    {
      method: 'get',
      path: '/workflow-count',
      summary: 'Count the runs that match a query, which may end in GROUP BY',
      query: search,
      response: runCount,
      grants,
    },
    ({ query: asked, client, grant }) => {
      const { query, includeBuiltIn } = searchOf(asked, grant);
      return client.workflow.count(query, { includeBuiltIn });
    },
  );

  api.route(
    {
      method: 'get',
      path: '/workflow-failures',
      summary: 'Group the runs that match a query and are failing or have failed, by their root cause',
      query: search,
      response: failureGroups,
    },
    ({ query: { query, includeBuiltIn }, client }) => client.workflow.groupFailures(query, { includeBuiltIn }),
  );

  /**
   * Counts changes. It is part of the cache key, so that no subscriber gets a result older than a change that it saw.
   */
  let changes = 0;
  const look = shared(LOOK_EVERY_MS, async (key) => {
    const [{ query, includeBuiltIn }] = JSON.parse(key) as [Search];
    const { workflow } = api.client;
    const counted = await workflow.count(query, { includeBuiltIn });
    if (readQuery(query, includeBuiltIn).groupBy) return { counted, mark: JSON.stringify(counted) };
    const { runs } = await workflow.listPage({ query, includeBuiltIn, pageSize: RUNS_WATCHED });
    const marks = runs.map(({ runId, historyLength, paused }) => [runId, historyLength, paused?.attempts]);
    return { counted, mark: `${counted.count} ${marks.join()}` };
  });

  api.route(
    {
      method: 'get',
      path: '/events/workflows',
      summary: `Follow a query: "changed" has its count, at first and when that or its first ${RUNS_WATCHED} runs change`,
      query: search,
      response: 'events',
      grants,
    },
    async ({ query, client, request, grant }) => {
      const asked = searchOf(query, grant);
      // The query is parsed before the stream begins, so that a bad query is a 400.
      readQuery(asked.query, asked.includeBuiltIn);
      return api.streams.open(request, async (sink) => {
        let hasChanged = true;
        const stopListening = await client.workflow.onRunsChanged(() => {
          hasChanged = true;
          changes++;
        });
        try {
          for (let sent: string | undefined; !sink.signal.aborted; await sink.sleep(LOOK_EVERY_MS)) {
            if (!hasChanged) continue;
            hasChanged = false;
            const { counted, mark } = await look(JSON.stringify([asked, changes]));
            if (mark !== sent) await sink.send('changed', counted);
            sent = mark;
          }
        } finally {
          stopListening();
        }
      });
    },
  );
}
