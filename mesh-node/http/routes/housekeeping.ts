import { z } from '@hono/zod-openapi';
import { messageOf } from '../../../src/base/show';
import type { ExportOptions } from '../../../src/sdk/client';
import type { Api } from '../api';
import { explain } from '../errors';
import { duration, flag } from '../schemas/common';
import { confirmation } from '../schemas/mesh';

const namespace = z.object({
  name: z.string(),
  format: z.number(),
  upgradingTo: z.number().optional(),
  retentionMs: z.number(),
  activityLeaseMs: z.number(),
  partitions: z.number(),
  shards: z.number(),
  closedRuns: z.object({ retentionMs: z.number(), maxBytes: z.number() }).optional(),
});

/** The namespace's settings, and the export of histories. */
export function housekeepingRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/namespace',
      summary: "Show the namespace's settings and stored format",
      response: namespace,
    },
    ({ client }) => client.namespace.describe(),
  );

  api.route(
    {
      method: 'post',
      path: '/namespace',
      summary: 'Change the retention, the activity lease or the stream of closed runs',
      body: z.strictObject({
        retention: duration.optional(),
        activityLease: duration.optional(),
        closedRuns: z
          .union([z.boolean(), z.strictObject({ retention: duration.optional(), maxBytes: z.int().optional() })])
          .optional(),
      }),
      response: namespace.extend(confirmation.shape),
    },
    ({ body, client }) => client.namespace.update(body),
  );

  api.route(
    {
      method: 'get',
      path: '/export',
      summary: 'Stream the histories of the runs that match a query, as JSON Lines; a failure breaks the connection',
      query: z.object({ query: z.string().optional(), follow: flag.optional(), includeBuiltIn: flag.optional() }),
      response: 'lines',
    },
    ({ query, client, request }) => {
      const histories = client.workflow.export(query satisfies ExportOptions);
      return api.streams.open(
        request,
        (sink) =>
          client
            .withAbortSignal(sink.signal, async () => {
              for await (const history of histories) await sink.send('history', history);
            })
            .catch((error: unknown) => {
              // The caller sees only a broken connection, so the log must say why. It has unexpected errors anyway.
              if (!sink.signal.aborted && explain(error)) api.logger.warn(`An export has failed: ${messageOf(error)}`);
              throw error;
            }),
        'lines',
      );
    },
  );
}
