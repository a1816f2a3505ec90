import { z } from '@hono/zod-openapi';
import type { Client, DeadLetter, DeadLetterFilter } from '../../../src/sdk/client';
import type { Api } from '../api';
import { ApiError, invalid } from '../errors';
import { done, flag, maxPayloadBytes, segment } from '../schemas/common';
import { deadLetter, deadLetterFilter } from '../schemas/dead-letters';
import { nextPageToken, oldHasMore, oldLimit, pageQuery } from '../schemas/paging';
import { showFailure, showPayload, withoutStacks } from '../../../src/payload/json-views';
import type { Grant } from '../tokens';

const params = z.object({ id: segment });

function show({ args, failure, body, ...rest }: DeadLetter, maxBytes?: number, hasStacks = true): object {
  const shown = failure && showFailure(failure, maxBytes);
  return {
    ...rest,
    args: args?.map((arg) => showPayload(arg, maxBytes)),
    failure: hasStacks ? shown : withoutStacks(shown),
    body: body && showPayload(body, maxBytes),
  };
}

function allows(action: 'retry' | 'ack'): (grant: Grant) => boolean {
  return (grant) => grant.kind === 'deadLetters' && grant.actions?.includes(action) === true;
}

/** Reads a dead letter. A token for one task queue sees the dead letters of other queues as missing. */
async function read(client: Client, id: string, grant: Grant | undefined): Promise<DeadLetter | undefined> {
  const letter = await client.deadLetters.get(id);
  const only = grant?.kind === 'deadLetters' ? grant.taskQueue : undefined;
  return only === undefined || letter?.taskQueue === only ? letter : undefined;
}

async function find(client: Client, id: string, grant?: Grant): Promise<DeadLetter> {
  const letter = await read(client, id, grant);
  if (letter) return letter;
  throw new ApiError(404, 'notFound', 'There is no such dead letter.', 'It may have been retried or removed already.');
}

export function deadLetterRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/dead-letters',
      summary: 'List dead letters, oldest first',
      query: deadLetterFilter.extend({ ...pageQuery(100), limit: oldLimit(1_000, 100) }),
      response: z.object({ deadLetters: z.array(deadLetter), nextPageToken, hasMore: oldHasMore }),
      grants: (grant, { query }) =>
        grant.kind === 'deadLetters' && (!grant.taskQueue || (query.taskQueue ?? grant.taskQueue) === grant.taskQueue),
    },
    async ({ query: { limit, pageSize = limit, pageToken, ...filter }, client, grant }) => {
      if (grant?.kind === 'deadLetters') filter.taskQueue ??= grant.taskQueue;
      const page = await client.deadLetters.listPage({ ...(filter as DeadLetterFilter), pageSize, pageToken });
      const deadLetters = page.deadLetters.map((letter) => show(letter, undefined, !grant));
      return { ...page, deadLetters, hasMore: page.nextPageToken !== undefined };
    },
  );

  api.route(
    {
      method: 'delete',
      path: '/dead-letters',
      summary: 'Remove every matching dead letter',
      query: deadLetterFilter.extend({ all: flag.optional().openapi({ description: 'Needed without a filter.' }) }),
      response: z.object({ purged: z.number() }),
    },
    async ({ query: { all, ...filter }, client }) => {
      if (!all && !filter.taskQueue && !filter.kind) {
        throw invalid('The request does not say which to remove.', 'Give taskQueue, kind or all=true.');
      }
      return { purged: await client.deadLetters.purge(filter as DeadLetterFilter) };
    },
  );

  api.route(
    {
      method: 'get',
      path: '/dead-letters/{id}',
      summary: 'Read a dead letter',
      params,
      query: z.object({ maxPayloadBytes }),
      response: deadLetter,
    },
    async ({ params: { id }, query, client }) => show(await find(client, id), query.maxPayloadBytes),
  );

  api.route(
    {
      method: 'delete',
      path: '/dead-letters/{id}',
      summary: 'Remove a dead letter that has been dealt with',
      params,
      response: done,
      grants: allows('ack'),
    },
    async ({ params: { id }, client, grant }) => {
      if (!grant || (await read(client, id, grant))) await client.deadLetters.ack(id);
    },
  );

  api.route(
    {
      method: 'post',
      path: '/dead-letters/{id}/retry',
      summary: 'Send a dead letter again; a start takes its corrected body',
      params,
      body: z.strictObject({ body: z.union([z.string(), z.record(z.string(), z.unknown())]).optional() }),
      response: done,
      grants: allows('retry'),
    },
    async ({ params: { id }, body, client, grant }) => {
      // A scoped token may not replace the body, since a new start message could start any workflow at all.
      if (grant && body.body !== undefined) {
        throw new ApiError(403, 'outOfScope', 'A scoped token cannot give a letter a new body.', 'Leave it out.');
      }
      await find(client, id, grant);
      await client.deadLetters.retry(id, body);
    },
  );
}
