import type { JsonEndpoint, JsonService } from '../../../quorum/json-service';
import type { ApiVerb } from '../../../schemas/api';
import type { JsonApi, JsonApiParts } from './verbs';

const GROUP = 'api';

/** How many requests of each verb a node has in hand at most. Lists and counts take turns at one index. */
const LIMITS: Record<ApiVerb, number> = {
  result: 1_000,
  describe: 64,
  query: 256,
  update: 1_000,
  cancel: 256,
  terminate: 256,
  list: 32,
  count: 32,
  resume: 256,
};

const RAISE = 'Or raise max_payload on the NATS server.';

const WHEN_TOO_LARGE: Partial<Record<ApiVerb, string>> = {
  result: `Fetch it with "jetmesh result <workflowId>", or over HTTP with GET /api/v1/workflows/{id}/result. ${RAISE}`,
  describe: `Send a smaller maxPayloadBytes, or use GET /api/v1/workflows/{id} over HTTP. ${RAISE}`,
  query: `Ask with "jetmesh query", or over HTTP with POST /api/v1/workflows/{id}/queries/{name}. ${RAISE}`,
  update:
    'The update has taken effect. To fetch its result, send the same updateId with "jetmesh update", or over HTTP with ' +
    `POST /api/v1/workflows/{id}/updates/{name}. ${RAISE}`,
  list: 'Send a smaller pageSize.',
};

/** Answers `jetmesh.<namespace>.api.<verb>`. Nothing is loaded for that before the first request. */
export function serveApi(service: JsonService, parts: JsonApiParts): void {
  let api: JsonApi | undefined;
  const load = (): JsonApi => (api ??= new (require('./verbs') as typeof import('./verbs')).JsonApi(parts));
  const endpoints = (Object.keys(LIMITS) as ApiVerb[]).map((verb): JsonEndpoint<object> => ({
    name: verb,
    subject: `api.${verb}`,
    group: GROUP,
    limit: LIMITS[verb],
    schema: () => (require('../../../schemas/api') as typeof import('../../../schemas/api')).API_REQUESTS[verb],
    handle: (body, request) => load().answer(verb, body, request),
    // The caller needs an update's id to fetch its result, and the node may have made that up.
    whenTooLarge: ({ updateId }: { updateId?: string }) => ({ remedy: WHEN_TOO_LARGE[verb], fields: { updateId } }),
  }));
  service.serveAll('api.*', GROUP, endpoints);
}
