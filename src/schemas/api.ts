import { z } from 'zod';
import { MAX_PAYLOAD_BYTES } from '../base/limits';
import { args, duration, name, orNull, reason } from './fields';

// The bodies of the requests on `jetmesh.<namespace>.api.<verb>`.

function request<Needed extends Record<string, z.ZodType>, Optional extends Record<string, z.ZodType>>(
  needed: Needed,
  optional: Optional,
) {
  const identity = name.describe('Who sends this, for histories and the audit log. It is not verified.');
  return z.strictObject({ ...needed, ...orNull({ ...optional, identity }) });
}

const run = { workflowId: name };
const runId = name.describe('The latest run by default.');
const search = {
  query: z.string().describe("In Temporal's list filter language. Every run by default."),
  includeBuiltIn: z.boolean(),
};

export const API_REQUESTS = {
  result: request(run, {
    runId,
    timeout: duration.describe('How long to wait: up to 5m, and 30s by default.'),
    followRuns: z.boolean().describe('Through continue-as-new and retries. True by default.'),
  }),
  describe: request(run, {
    runId,
    maxPayloadBytes: z.int().min(0).max(MAX_PAYLOAD_BYTES).describe('Larger payloads are shown as $truncated.'),
  }),
  query: request({ ...run, name }, { runId, args }),
  update: request(
    { ...run, name },
    { runId, args, updateId: name, timeout: duration.describe('How long to wait: up to 5m, and 1m by default.') },
  ),
  cancel: request(run, { runId, reason }),
  terminate: request(run, { runId, reason, descendants: z.boolean() }),
  list: request({}, { ...search, pageSize: z.int().min(1).max(1_000), pageToken: z.string() }),
  count: request({}, search),
  resume: request({ token: name }, { payload: z.unknown(), keepFor: duration, id: name }),
};

export type ApiVerb = keyof typeof API_REQUESTS;
export type ApiRequest<Verb extends ApiVerb> = z.infer<(typeof API_REQUESTS)[Verb]>;
