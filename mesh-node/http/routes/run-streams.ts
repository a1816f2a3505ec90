import { z } from '@hono/zod-openapi';
import { findRun } from '../../../src/access/lookup';
import type { StreamPosition } from '../../../src/features/streams/chunks';
import { listStreams } from '../../../src/features/streams/list-streams';
import type { Api } from '../api';
import { invalid } from '../errors';
import { flag, maxPayloadBytes, segment, whole } from '../schemas/common';
import { runParams, runQuery } from '../schemas/runs';
import { showPayload } from '../../../src/payload/json-views';
import { readsRun } from '../tokens';

export function runStreamRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/workflows/{id}/streams',
      summary: "Name up to 100 of a run's output streams",
      params: runParams,
      query: runQuery,
      response: z.object({ names: z.array(z.string()) }),
    },
    ({ params: { id: workflowId }, query: { runId }, client }) =>
      client.core.call(async (call) => {
        const { run } = await findRun(call, { workflowId, runId });
        return { names: await listStreams(call, run, () => api.journals.read(call, workflowId, run)) };
      }),
  );

  api.route(
    {
      method: 'get',
      path: '/workflows/{id}/streams/{name}',
      summary:
        'Read an output stream: "chunk" has a value, "retry" withdraws the chunks of a step, and "end" comes once ' +
        'the run has closed. Last-Event-ID resumes it',
      params: runParams.extend({ name: segment }),
      query: runQuery.extend({
        startIndex: whole(-(2 ** 32), 2 ** 32)
          .optional()
          .openapi({ description: '0 by default. A negative one counts back from the end.' }),
        followRuns: flag.optional().openapi({ description: 'False to end with this run, even if another follows it.' }),
        wait: flag.optional().openapi({ description: 'False to end after what is there now.' }),
        maxPayloadBytes: maxPayloadBytes.openapi({
          description: 'Larger chunks are shown as $truncated. No limit by default.',
        }),
      }),
      response: 'events',
      grants: readsRun,
    },
    async ({ params: { id: workflowId, name }, query, client, request }) => {
      const { followRuns, wait, startIndex, maxPayloadBytes: maxBytes = Infinity } = query;
      const after = resumePoint(request.headers.get('last-event-id'));
      // The run is looked up before the stream begins, so that an unknown run is a 404.
      const { run } = await client.core.call((call) =>
        findRun(call, { workflowId, runId: after?.runId ?? query.runId }),
      );
      const handle = client.workflow.getHandle(workflowId, run.runId, { followRuns });
      return api.streams.open(request, async (sink) => {
        const options = { ...(after ? { after } : { startIndex }), wait, signal: sink.signal };
        for await (const entry of handle.readStream(name, options)) {
          const shown = entry.type === 'chunk' ? { ...entry, value: showPayload(entry.value, maxBytes) } : entry;
          await sink.send(entry.type, shown, `${entry.runId}:${entry.index}`);
        }
        await sink.send('end', {});
      });
    },
  );
}

function resumePoint(lastEventId: string | null): StreamPosition | undefined {
  if (!lastEventId) return undefined;
  const match = /^([\w-]{1,100}):(\d{1,10})$/.exec(lastEventId);
  if (!match) throw invalid('Last-Event-ID is no id of this stream.', 'Send the id of the last event that you got.');
  return { runId: match[1], index: Number(match[2]) };
}
