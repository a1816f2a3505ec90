import { z } from '@hono/zod-openapi';
import type { Client } from '../../../src/sdk/client';
import type { Api } from '../api';
import { auditPage, auditStatus, caller } from '../schemas/audit';
import { pageQuery } from '../schemas/paging';

const time = z.iso.datetime({ offset: true }).optional();

/** Who did what, and who is asking. */
export function auditRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/audit',
      summary: "List operators' actions, newest first",
      query: z.object({
        action: z.string().optional(),
        target: z.string().optional(),
        identity: z.string().optional(),
        since: time,
        until: time,
        ...pageQuery(100),
      }),
      response: auditPage,
    },
    ({ query, client }) => client.audit.listPage({ ...query, since: toDate(query.since), until: toDate(query.until) }),
  );

  api.route(
    { method: 'get', path: '/audit/status', summary: "Give the audit log's limits and size", response: auditStatus },
    ({ client }) => readStatus(client),
  );

  api.route(
    {
      method: 'post',
      path: '/audit/limits',
      summary: "Change the audit log's limits",
      body: z.strictObject({ retention: z.union([z.number(), z.string()]).optional(), maxBytes: z.int().optional() }),
      response: auditStatus,
    },
    async ({ body, client }) => {
      await client.audit.configure(body);
      return readStatus(client);
    },
  );

  api.route(
    { method: 'get', path: '/whoami', summary: 'Say who the caller is', response: caller },
    ({ caller: { identity, verified = false, role } }) => ({ identity, verified, role }),
  );
}

function toDate(text: string | undefined): Date | undefined {
  return text === undefined ? undefined : new Date(text);
}

async function readStatus(client: Client): Promise<object> {
  const status = await client.audit.status();
  return Object.fromEntries(Object.entries(status ?? {}).filter(([, value]) => value !== Infinity));
}
