import { z } from '@hono/zod-openapi';
import { readUpTo } from '../../../src/access/paging';
import type { ScheduleSummary } from '../../../src/sdk/client';
import type { Api } from '../api';
import { done, maxPayloadBytes, segment } from '../schemas/common';
import { nextPageToken, oldHasMore, oldLimit, pageQuery } from '../schemas/paging';
import { note, overlap, scheduleDescription, scheduleRequest, scheduleSummary } from '../schemas/schedules';
import { showPayload, showPayloads } from '../../../src/payload/json-views';

const params = z.object({ id: segment });

function show({ typedSearchAttributes: _typed, memo, ...rest }: ScheduleSummary, maxBytes?: number): object {
  return { ...rest, memo: showPayloads(memo, maxBytes) };
}

export function scheduleRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/schedules',
      summary: 'List the schedules',
      query: z.object({ ...pageQuery(500), limit: oldLimit(5_000, 500) }),
      response: z.object({ schedules: z.array(scheduleSummary), nextPageToken, hasMore: oldHasMore }),
    },
    async ({ query: { limit, pageSize = limit, pageToken }, client }) => {
      // The older `limit` may be more than one page holds.
      const { items, ...next } = await readUpTo('schedules', { limit: pageSize, pageToken }, (page) =>
        client.schedule.listPage(page),
      );
      return { schedules: items.map((summary) => show(summary)), ...next, hasMore: next.nextPageToken !== undefined };
    },
  );

  api.route(
    {
      method: 'post',
      path: '/schedules',
      summary: 'Create a schedule',
      body: scheduleRequest,
      response: z.object({ scheduleId: z.string() }),
      status: 201,
    },
    async ({ body, client }) => {
      await client.schedule.create({ ...body, action: { ...body.action, type: 'startWorkflow' } });
      return { scheduleId: body.scheduleId };
    },
  );

  api.route(
    {
      method: 'get',
      path: '/schedules/{id}',
      summary: 'Describe a schedule',
      params,
      query: z.object({ maxPayloadBytes }),
      response: scheduleDescription,
    },
    async ({ params: { id }, query: { maxPayloadBytes: maxBytes }, client }) => {
      const description = await client.schedule.getHandle(id).describe();
      const { typedSearchAttributes: _typed, args, memo, ...action } = description.action;
      const payloads = { args: args.map((arg) => showPayload(arg, maxBytes)), memo: showPayloads(memo, maxBytes) };
      return { ...show(description, maxBytes), action: { ...action, ...payloads } };
    },
  );

  api.route(
    {
      method: 'delete',
      path: '/schedules/{id}',
      summary: 'Delete a schedule; its workflows go on',
      params,
      response: done,
    },
    ({ params: { id }, client }) => client.schedule.getHandle(id).delete(),
  );

  const steer = { method: 'post', params, body: z.strictObject({ note }), response: done } as const;

  api.route({ ...steer, path: '/schedules/{id}/pause', summary: 'Stop acting on its times' }, (call) =>
    call.client.schedule.getHandle(call.params.id).pause(call.body.note ?? 'Paused over HTTP'),
  );

  api.route({ ...steer, path: '/schedules/{id}/unpause', summary: 'Act on its times again' }, (call) =>
    call.client.schedule.getHandle(call.params.id).unpause(call.body.note ?? ''),
  );

  api.route(
    {
      ...steer,
      path: '/schedules/{id}/trigger',
      summary: 'Start its workflow now',
      body: z.strictObject({ overlap: overlap.optional() }),
    },
    (call) => call.client.schedule.getHandle(call.params.id).trigger(call.body.overlap),
  );
}
