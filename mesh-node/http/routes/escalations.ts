import { z } from '@hono/zod-openapi';
import type { Duration, Escalation, EscalationClient } from '../../../src/sdk/client';
import type { Api } from '../api';
import { duration, maxPayloadBytes, name, segment } from '../schemas/common';
import { escalation, escalationFilter } from '../schemas/hooks';
import { nextPageToken, oldHasMore, oldLimit, pageQuery } from '../schemas/paging';
import { showPayload } from '../../../src/payload/json-views';

const params = z.object({ id: segment });
const assignee = name.optional();

function show({ metadata, answer, ...rest }: Escalation, maxBytes?: number): object {
  const shown = (value: unknown): unknown => (value === undefined ? undefined : showPayload(value, maxBytes));
  return { ...rest, metadata: shown(metadata), answer: shown(answer) };
}

export function escalationRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/escalations',
      summary: 'List escalations, by priority and then oldest first',
      query: escalationFilter.extend({ ...pageQuery(100), limit: oldLimit(1_000, 100) }),
      response: z.object({ escalations: z.array(escalation), nextPageToken, hasMore: oldHasMore }),
    },
    async ({ query: { limit, pageSize = limit, ...search }, client }) => {
      const page = await client.escalations.listPage({ ...search, pageSize });
      const escalations = page.escalations.map((one) => show(one));
      return { ...page, escalations, hasMore: page.nextPageToken !== undefined };
    },
  );

  api.route(
    {
      method: 'get',
      path: '/escalation-count',
      summary: 'Count escalations',
      query: escalationFilter,
      response: z.object({ count: z.number() }),
    },
    async ({ query, client }) => ({ count: await client.escalations.count(query) }),
  );

  api.route(
    {
      method: 'get',
      path: '/escalations/{id}',
      summary: 'Read an escalation',
      params,
      query: z.object({ maxPayloadBytes }),
      response: escalation,
    },
    async ({ params: { id }, query, client }) => show(await client.escalations.get(id), query.maxPayloadBytes),
  );

  function action<B extends z.ZodType>(
    verb: string,
    summary: string,
    body: B,
    act: (escalations: EscalationClient, id: string, body: z.output<B>) => Promise<Escalation>,
  ): void {
    api.route(
      { method: 'post', path: `/escalations/{id}/${verb}`, summary, params, body, response: escalation },
      async (call) => show(await act(call.client.escalations, call.params.id, call.body)),
    );
  }

  action(
    'claim',
    'Reserve an escalation, for 30 minutes by default',
    z.strictObject({ assignee: name, expiresIn: duration.optional() }),
    (escalations, id, body) => escalations.claim(id, { ...body, expiresIn: body.expiresIn as Duration | undefined }),
  );
  action('release', 'Give up a claim', z.strictObject({ assignee: name }), (escalations, id, body) =>
    escalations.release(id, body),
  );
  action(
    'move',
    'Hand an escalation to another role',
    z.strictObject({ role: name, assignee }),
    (escalations, id, body) => escalations.move(id, body),
  );
  action(
    'resolve',
    "End the workflow's wait with a payload",
    z.strictObject({ payload: z.unknown().optional(), assignee }),
    (escalations, id, { payload, ...options }) => escalations.resolve(id, payload, options),
  );
  action('cancel', "End the workflow's wait with null", z.strictObject({ assignee }), (escalations, id, body) =>
    escalations.cancel(id, body),
  );
}
