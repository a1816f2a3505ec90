import { z } from '@hono/zod-openapi';

export const auditEntry = z
  .object({
    id: z.string(),
    time: z.iso.datetime(),
    action: z.string(),
    target: z.string().optional(),
    reason: z.string().optional(),
    identity: z.string(),
    verified: z.boolean().describe('False if the identity is only claimed'),
    via: z.string().describe('client, cli, http, quorum or node'),
    address: z.string().optional(),
    outcome: z.enum(['done', 'failed', 'unknown']),
    error: z.string().optional(),
    details: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
    spare: z.literal(true).optional().describe('The audit stream did not take it, so it is kept in a bucket'),
  })
  .openapi('AuditEntry');

export const auditPage = z.object({ entries: z.array(auditEntry), nextPageToken: z.string().optional() });

export const auditStatus = z
  .object({ retention: z.number().describe('In ms'), maxBytes: z.number(), bytes: z.number() })
  .partial()
  .describe('Empty if the stream has not been created. A limit that has been taken off is left out');

export const caller = z.object({
  identity: z.string(),
  verified: z.boolean().describe("True if the credential is this identity's alone"),
  role: z.enum(['viewer', 'operator']),
});
