import type { Api } from '../api';
import { batchRoute } from '../batch-route';
import { handleOf } from '../run-handle';
import { chainQuery, migrateRequest, migration, resetRequest, runParams } from '../schemas/runs';

/** The ways out of a bad deploy. The reset of one run is among the steering routes. */
export function migrationRoutes(api: Api): void {
  api.route(
    {
      method: 'post',
      path: '/workflows/{id}/migrate',
      summary: "Move an open run to another version or to the nodes' own code, if its history replays there",
      params: runParams,
      query: chainQuery,
      body: migrateRequest,
      response: migration,
    },
    (call) => handleOf(call).migrate(call.body),
  );

  batchRoute(
    api,
    'migrate',
    'Migrate every open run that matches a query, and name those that do not fit',
    migrateRequest.omit({ dryRun: true }).shape,
    (workflows, options) => workflows.migrateAll(options),
  );

  batchRoute(
    api,
    'reset',
    "Reset every run that matches a query, open or closed, if it is its workflow's latest",
    resetRequest.omit({ requestId: true }).shape,
    (workflows, options) => workflows.resetAll(options),
  );
}
