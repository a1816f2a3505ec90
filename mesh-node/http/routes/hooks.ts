import { z } from '@hono/zod-openapi';
import type { Duration } from '../../../src/sdk/client';
import type { Api } from '../api';
import { duration, maxPayloadBytes, name, segment } from '../schemas/common';
import { hook } from '../schemas/hooks';
import { showPayload } from '../../../src/payload/json-views';

const params = z.object({ token: segment });

export function hookRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/hooks/{token}',
      summary: 'Say which workflow holds a token',
      params,
      query: z.object({ maxPayloadBytes }),
      response: hook,
    },
    async ({ params: { token }, query, client }) => {
      const { metadata, ...rest } = await client.hooks.get(token);
      return { ...rest, metadata: metadata === undefined ? undefined : showPayload(metadata, query.maxPayloadBytes) };
    },
  );

  api.route(
    {
      method: 'post',
      path: '/hooks/{token}/resume',
      summary: 'Send a message to the holder of a token',
      params,
      body: z.strictObject({ payload: z.unknown().optional(), keepFor: duration.optional(), id: name.optional() }),
      response: z.object({ workflowId: z.string().optional() }),
    },
    ({ params: { token }, body: { payload, keepFor, id }, client }) =>
      client.hooks.resume(token, payload, { keepFor: keepFor as Duration | undefined, id }),
  );
}
