import { z } from '@hono/zod-openapi';
import { ApplicationFailure } from '../../../src/model/failures';
import type { Api } from '../api';
import { batchRoute } from '../batch-route';
import { handleOf } from '../run-handle';
import { duration, name } from '../schemas/common';
import { chainQuery, runParams, runQuery } from '../schemas/runs';

const reason = z.string().max(1_000).optional();
const onRun = { method: 'post', params: runParams, query: runQuery } as const;
const timeout = duration.optional();

const retryPolicy = z.strictObject({
  initialInterval: timeout,
  backoffCoefficient: z.number().positive().optional(),
  maximumInterval: timeout,
  backoff: z.array(duration).max(100).optional(),
  maximumAttempts: z.int().nonnegative().optional().openapi({ description: '0 for no limit.' }),
  expirationInterval: timeout,
  nonRetryableErrorTypes: z.array(name).max(100).optional(),
});

const steered = z
  .object({
    runId: z.string(),
    count: z.number(),
    activities: z.array(z.object({ activityId: z.string(), activityType: z.string(), paused: z.boolean().optional() })),
    skipped: z.string().optional().openapi({ description: 'Why none was changed, if none was.' }),
  })
  .openapi('SteeredActivities');

const ACTIONS = {
  retry: ['End the wait for the next attempt', {}],
  pause: ['Let no further attempt begin', {}],
  resume: ['Undo a pause', {}],
  update: [
    'Change the timeouts and the retry policy',
    {
      startToCloseTimeout: timeout,
      scheduleToCloseTimeout: timeout,
      scheduleToStartTimeout: timeout,
      heartbeatTimeout: timeout,
      retry: retryPolicy.optional(),
    },
  ],
  complete: ['Give the result', { result: z.unknown().optional() }],
  fail: [
    'Give the final failure',
    { error: z.strictObject({ message: z.string().max(10_000), type: name.optional() }) },
  ],
} satisfies Record<string, [summary: string, fields: z.ZodRawShape]>;

interface Body {
  retry?: z.output<typeof retryPolicy>;
  error?: { message: string; type?: string };
}

/** The client's options for a body. JSON has no `Infinity` and no errors. */
function toOptions<T extends object>(body: T): T & { error: unknown } {
  const { retry, error } = body as Body;
  const failure = error && ApplicationFailure.nonRetryable(error.message, error.type ?? 'FailedByOperator');
  return {
    ...body,
    ...(retry?.maximumAttempts === 0 && { retry: { ...retry, maximumAttempts: Infinity } }),
    error: failure && Object.assign(failure, { stack: '' }),
  };
}

/** Pausing a run, and the commands for its pending activities. */
export function pendingActivityRoutes(api: Api): void {
  for (const [action, summary] of [
    ['pause', "Hold a workflow's code and activities until it is resumed"],
    ['resume', 'Let a workflow go on that an operator has paused'],
  ] as const) {
    const route = {
      ...onRun,
      query: chainQuery,
      path: `/workflows/{id}/${action}`,
      summary,
      body: z.strictObject({ reason }),
    };
    api.route({ ...route, response: z.object({ changed: z.boolean() }) }, async (call) => ({
      changed: await handleOf(call)[action](call.body),
    }));
    batchRoute(api, action, `${summary}, for every open run that matches`, { reason }, (workflows, options) =>
      workflows[`${action}All`](options),
    );
  }

  for (const action of Object.keys(ACTIONS) as (keyof typeof ACTIONS)[]) {
    const [what, own] = ACTIONS[action];
    const fields = { activityId: name.optional(), activityType: name.optional(), reason, ...(own as object) };
    const path = `/workflows/{id}/activities/${action}`;
    const summary = `${what}, for a run's pending activities`;
    api.route({ ...onRun, path, summary, body: z.strictObject(fields), response: steered }, (call) =>
      call.client.pendingActivities[action](call.params.id, toOptions({ ...call.body, runId: call.query.runId })),
    );
    const ofMany = `${what}, for the pending activities of every open run that matches`;
    batchRoute(api, `activities/${action}`, ofMany, fields, (_, options, client) =>
      client.pendingActivities[`${action}All`](toOptions(options)),
    );
  }
}
