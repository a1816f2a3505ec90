import { z } from '@hono/zod-openapi';
import type { EntityClient, EntityCondition, EntityFilter } from '../../../src/sdk/client';
import { findRun } from '../../../src/access/lookup';
import { parseBoundedJson } from '../../../src/base/value-limit';
import { MAX_PAYLOAD_DEPTH } from '../../../src/base/limits';
import { messageOf } from '../../../src/base/show';
import { toPayload } from '../../../src/payload/converter';
import { loadDocument } from '../../../src/features/entities/changes';
import type { Api } from '../api';
import { invalid } from '../errors';
import { payload } from '../schemas/common';
import { entity, entityChange, entityFilter, entityList, entitySearch } from '../schemas/entities';
import { runParams, runQuery } from '../schemas/runs';
import { showPayload, Unread } from '../../../src/payload/json-views';
import { readsRun, seesAll } from '../tokens';

export function entityRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/workflows/{id}/entity',
      summary: "Read a run's entity, in full",
      params: runParams,
      query: runQuery,
      response: entity,
      grants: (grant, asked) => readsRun(grant, asked) && seesAll(grant),
    },
    ({ params: { id: workflowId }, query: { runId }, client }) =>
      client.core.call(async (call) => {
        const { run } = await findRun(call, { workflowId, runId });
        const { entity: stored, status } = run;
        const document = await loadDocument(call.converter, stored).catch(() => new Unread(toPayload(stored!.value)));
        return { workflowId, runId: run.runId, kind: stored?.kind, status, document: showPayload(document, Infinity) };
      }),
  );

  api.route(
    {
      method: 'post',
      path: '/workflows/{id}/entity',
      summary: "Change an open run's entity; no node needs to serve it",
      params: runParams,
      body: entityChange,
      response: z.object({ result: payload.optional() }),
    },
    async ({ params: { id }, body, client }) => {
      const result = await change(client.entities, id, body);
      return result === undefined ? {} : { result: showPayload(result, Infinity) };
    },
  );

  api.route(
    {
      method: 'get',
      path: '/entities',
      summary: 'Find entities by kind, status and field, a page at a time',
      query: entitySearch,
      response: entityList,
    },
    async ({ query: { maxPayloadBytes, ...search }, client }) => {
      const { entities, nextPageToken } = await client.entities.listPage({ ...search, ...whereOf(search) });
      const shown = entities.map((found) => ({ ...found, document: showPayload(found.document, maxPayloadBytes) }));
      return { entities: shown, nextPageToken };
    },
  );

  api.route(
    {
      method: 'get',
      path: '/entity-count',
      summary: 'Count entities by kind, status and field',
      query: entityFilter,
      response: z.object({ count: z.number() }),
    },
    async ({ query, client }) => ({ count: await client.entities.count({ ...query, ...whereOf(query) }) }),
  );
}

function whereOf({ where }: { where?: string }): { where: EntityFilter['where'] } {
  try {
    return {
      where: where === undefined ? undefined : (parseBoundedJson(where, 'where', MAX_PAYLOAD_DEPTH) as EntityCondition),
    };
  } catch (error) {
    if (error instanceof RangeError) throw error;
    throw invalid(`where is not JSON (${messageOf(error)}).`, 'Percent-encode an object such as {"plan":"pro"}.');
  }
}

function change(entities: EntityClient, id: string, body: z.output<typeof entityChange>): Promise<unknown> {
  switch (body.op) {
    case 'set':
      return body.path === undefined ? entities.set(id, body.value as object) : entities.set(id, body.path, body.value);
    case 'merge':
      return entities.merge(id, body.value);
    case 'delete':
    case 'toggle':
      return entities[body.op](id, body.path);
    case 'remove':
      return entities.remove(id, body.path, body.value);
    case 'increment':
      return entities.increment(id, body.path, body.value);
    default:
      return entities[body.op](id, body.path, body.value);
  }
}
