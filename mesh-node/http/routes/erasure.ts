import { z } from '@hono/zod-openapi';
import type { Api } from '../api';
import { batchRoute } from '../batch-route';
import { reason } from '../schemas/common';
import { runParams } from '../schemas/runs';

const fields = { descendants: z.boolean().optional(), reason };

export function erasureRoutes(api: Api): void {
  api.route(
    {
      method: 'post',
      path: '/workflows/{id}/erase',
      summary: 'Remove every trace of a workflow id; hanging up stops it, and asking again finishes it',
      params: runParams,
      body: z.strictObject({ ...fields, dryRun: z.boolean().optional() }),
      response: z.object({
        workflowIds: z.array(z.string()),
        runs: z.number(),
        deadLetters: z.number(),
        messages: z.number(),
        hookRecords: z.number(),
      }),
    },
    ({ params, body, client }) => client.workflow.erase(params.id, body),
  );

  batchRoute(api, 'erase', 'Erase every workflow id whose latest run matches', fields, (workflows, options) =>
    workflows.eraseAll(options),
  );
}
