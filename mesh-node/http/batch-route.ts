import type { z } from '@hono/zod-openapi';
import { actingAs, currentActor } from '../../src/access/acting';
import type { BatchOptions, BatchProgress, BatchReport, Client } from '../../src/sdk/client';
import type { Api, RouteCall } from './api';
import { ApiError, invalid } from './errors';
import { batchFields, batchReport } from './schemas/runs';
import { showFailure } from '../../src/payload/json-views';

const PROGRESS_EVERY_MS = 500;

export const BATCH_EVENTS =
  '"progress" events, and then "report" or "failed". The report is the JSON answer, with "unaudited": "true" if the audit log could not record the batch.';

type Common = z.output<typeof batchFields>;
type Act = (options: BatchOptions) => Promise<BatchReport>;

/** Serves `POST /batches/<name>`. `fields` is what its body takes besides the fields of every batch. */
export function batchRoute<Shape extends z.ZodRawShape>(
  api: Api,
  name: string,
  summary: string,
  fields: Shape,
  act: (
    workflows: Client['workflow'],
    options: BatchOptions & z.output<z.ZodObject<Shape>>,
    client: Client,
  ) => Promise<BatchReport>,
): void {
  const body = batchFields.extend(fields) as z.ZodType as z.ZodType<Common & Record<string, unknown>>;
  api.route(
    { method: 'post', path: `/batches/${name}`, summary, body, response: batchReport, events: BATCH_EVENTS },
    (call) => {
      const { dryRun, only, expectedCount, maxRuns } = call.body;
      if (!dryRun && !only && expectedCount === undefined && maxRuns === undefined) {
        const remedy = 'Ask with "dryRun": true first, and give its total as "expectedCount".';
        throw invalid('A batch needs "expectedCount" or "maxRuns", or "only".', remedy);
      }
      const own = Object.fromEntries(Object.keys(fields).map((key) => [key, call.body[key]]));
      return answerBatch(api, call, (options) =>
        act(call.client.workflow, { ...(own as z.output<z.ZodObject<Shape>>), ...options }, call.client),
      );
    },
  );
}

/** Answers with the report, or to a caller who accepts events, with `progress` events and then a `report`. */
export function answerBatch(
  api: Api,
  { body, client, request }: RouteCall<unknown, unknown, Common>,
  act: Act,
): Promise<object> | Response {
  const { query, only, dryRun, maxNamed, concurrency, rate, batchId, expectedCount, maxRuns = Infinity } = body;
  const confirm = (total: number): boolean => {
    if (total === (expectedCount ?? total)) return total <= maxRuns;
    const message = `The query matches ${total}, and not the ${expectedCount} expected, so nothing was done.`;
    throw new ApiError(409, 'countChanged', message, 'Look at what matches now, and ask again with that count.');
  };
  const options = { query, only, dryRun, maxNamed, concurrency, rate, batchId, confirm };
  if (!request.headers.get('accept')?.includes('text/event-stream')) return act(options).then(showReport);

  // The headers are sent before the batch runs, so the report says what `Jetmesh-Unaudited` would have.
  let unaudited: 'true' | undefined;
  const warn = (message: string): void => {
    unaudited = 'true';
    api.logger.error(message);
  };
  // The batch outlasts the route's handler, and with it the record of who is calling.
  const actor = { ...currentActor(), warn };
  return api.streams.open(request, async (sink) => {
    let nextAt = 0;
    const onProgress = (progress: BatchProgress): void => {
      if (performance.now() < nextAt) return;
      // A reader that is behind misses some, so nothing piles up.
      nextAt = Infinity;
      void sink.send('progress', progress).then(() => (nextAt = performance.now() + PROGRESS_EVERY_MS));
    };
    const report = await client.withAbortSignal(sink.signal, () =>
      actingAs(actor, () => act({ ...options, onProgress })),
    );
    await sink.send('report', { ...showReport(report), unaudited });
  });
}

function showReport({ failures, ...rest }: BatchReport): object {
  return { ...rest, failures: failures.map(({ error, ...run }) => ({ ...run, error: showFailure(error) })) };
}
