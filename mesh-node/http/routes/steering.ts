import { randomUUID } from 'node:crypto';
import { z } from '@hono/zod-openapi';
import type { WorkflowOptions } from '../../../src/sdk/client';
import { findRun, notFound } from '../../../src/access/lookup';
import { idempotencyKey } from '../../../src/schemas/fields';
import { startRequest } from '../../../src/schemas/start';
import { prepareReset, previewReset, resetRun } from '../../../src/sdk/client/reset';
import { withRetries } from '../../../src/storage/retries';
import type { Api } from '../api';
import { ApiError, invalid } from '../errors';
import { handleOf } from '../run-handle';
import { args, done, flag, name, payload, reason, segment } from '../schemas/common';
import { chainQuery, resetPreview, resetRequest, runParams, runQuery, started } from '../schemas/runs';
import { showPayload } from '../../../src/payload/json-views';
import { type Grant, readsRun } from '../tokens';

const UPDATE_TIMEOUT_MS = 60_000;

const onRun = { method: 'post', params: runParams, query: runQuery } as const;
const onChain = { ...onRun, query: chainQuery } as const;
const named = { ...onRun, params: runParams.extend({ name: segment }), body: z.strictObject({ args }) };
const answer = z.object({ result: payload });

/** A signal's idempotency key is its `id`, or the `Idempotency-Key` header. */
function keyOf(request: Request, id: string | undefined): string | undefined {
  const header = request.headers.get('idempotency-key') ?? undefined;
  if (id === undefined || header === undefined || id === header) return id ?? header;
  throw invalid("The signal's id differs from the Idempotency-Key header.", 'Give only one of them.');
}

function lists(list: 'signals' | 'queries' | 'updates') {
  return (grant: Grant, asked: { params: { id: string; name: string } }): boolean =>
    readsRun(grant, asked) && grant[list]?.includes(asked.params.name) === true;
}

/** Starting a workflow, and all that can be sent to one. */
export function steeringRoutes(api: Api): void {
  api.route(
    {
      method: 'post',
      path: '/workflows',
      summary: 'Start a workflow; no node needs to serve it yet',
      body: startRequest,
      response: started,
      status: 201,
    },
    async ({ body: { workflowType, workflowId = randomUUID(), signal, ...rest }, client: { workflow }, request }) => {
      const options = { ...rest, workflowId } as WorkflowOptions;
      if (!signal) return { workflowId, runId: (await workflow.start(workflowType, options)).firstExecutionRunId };
      const withSignal = {
        ...options,
        signal: signal.name,
        signalArgs: signal.args,
        idempotencyKey: keyOf(request, signal.id),
      };
      return {
        workflowId,
        runId: (await workflow.signalWithStart<any, unknown[]>(workflowType, withSignal)).signaledRunId,
      };
    },
  );

  api.route(
    {
      ...named,
      path: '/workflows/{id}/signals/{name}',
      summary: 'Send a signal; it is stored when the answer comes',
      query: chainQuery,
      body: z.strictObject({ args, id: idempotencyKey }),
      response: done,
      grants: lists('signals'),
    },
    async (call) => {
      const { params, query, body, request, grant, client } = call;
      const chainId = query.firstExecutionRunId;
      // As in Temporal, a handle signals whichever run is the latest.
      if (chainId !== undefined) {
        const { run } = await client.core.call((call) => findRun(call, { workflowId: params.id }));
        if (run.chainId !== chainId) throw notFound({ workflowId: params.id }, 'its id has been started anew');
      }
      const key = keyOf(request, body.id);
      // The prefix keeps a scoped token from using up the key of a signal that it may not send.
      const scoped = grant && key !== undefined ? `${params.name}/${key}` : key;
      return handleOf(call).signalWithOptions<unknown[]>(params.name, { args: body.args, idempotencyKey: scoped });
    },
  );

  api.route(
    {
      ...named,
      path: '/workflows/{id}/queries/{name}',
      summary: 'Ask a workflow about its state',
      response: answer,
      grants: lists('queries'),
    },
    async (call) => ({
      result: showPayload(await handleOf(call).query(call.params.name, ...(call.body.args ?? [])), Infinity),
    }),
  );

  api.route(
    {
      ...named,
      path: '/workflows/{id}/updates/{name}',
      summary: 'Send an update, and wait up to a minute for its answer',
      body: z.strictObject({ args, updateId: name.optional() }),
      response: answer,
      grants: lists('updates'),
    },
    async (call) => {
      const { params, body, client, grant } = call;
      // A known update id gives that update's outcome, whatever name is asked for. So a scoped token's ids are prefixed
      // with the name, which keeps it from reading the outcomes of updates that it may not send.
      const updateId = grant && body.updateId ? `${params.name}/${body.updateId}` : body.updateId;
      const update = (): Promise<unknown> =>
        handleOf(call).executeUpdate<unknown, unknown[]>(params.name, { args: body.args, updateId });
      return { result: showPayload(await client.withDeadline(Date.now() + UPDATE_TIMEOUT_MS, update), Infinity) };
    },
  );

  api.route(
    {
      ...named,
      path: '/workflows/{id}/threads/{name}',
      summary: 'Start a thread in an open run, and with wait, wait up to a minute for its result',
      body: z.strictObject({ args, threadId: name.optional(), wait: z.boolean().optional() }),
      response: z.object({ threadId: z.string(), result: payload.optional() }),
    },
    async (call) => {
      const { wait, ...options } = call.body;
      const { threadId, result } = await handleOf(call).startThread(call.params.name, options);
      if (!wait) return { threadId };
      const value: unknown = await call.client.withDeadline(Date.now() + UPDATE_TIMEOUT_MS, result);
      return { threadId, result: showPayload(value, Infinity) };
    },
  );

  api.route({ ...onChain, path: '/workflows/{id}/cancel', summary: 'Ask a workflow to stop', response: done }, (call) =>
    handleOf(call).cancel(),
  );

  api.route(
    {
      ...onChain,
      path: '/workflows/{id}/terminate',
      summary: 'End a workflow at once',
      body: z.strictObject({ reason, descendants: z.boolean().optional() }),
      response: done,
    },
    (call) => handleOf(call).terminate(call.body.reason, { descendants: call.body.descendants }),
  );

  api.route(
    {
      method: 'delete',
      path: '/workflows/{id}',
      summary: 'Terminate a workflow if it is open, delete its history and entity, and free its id',
      params: runParams,
      query: runQuery.extend({ descendants: flag.optional() }),
      response: done,
    },
    (call) => handleOf(call).delete({ descendants: call.query.descendants }),
  );

  api.route(
    {
      ...onRun,
      path: '/workflows/{id}/reset',
      summary: 'Run a workflow again from an earlier event, as a new run',
      body: resetRequest.extend({
        previewId: name.optional().openapi({ description: 'It does what that preview said, once, or is a 409.' }),
      }),
      response: started,
    },
    async ({ params: { id: workflowId }, query, body: { previewId, ...options }, client }) => ({
      workflowId,
      runId: await client.core.callInOrder(workflowId, async (call) =>
        resetRun(call, { workflowId, runId: query.runId }, await prepareReset(call, options), options, { previewId }),
      ),
    }),
  );

  api.route(
    {
      ...onRun,
      path: '/workflows/{id}/reset/preview',
      summary: 'Say what a reset would do again and what it would drop; nothing changes',
      body: resetRequest.omit({ reason: true, requestId: true }),
      response: resetPreview,
    },
    ({ params: { id: workflowId }, query: { runId }, body, client }) =>
      client.core.call((call) => previewReset(call, { workflowId, runId }, body)),
  );

  api.route(
    { ...onRun, path: '/workflows/{id}/retry', summary: 'Try a paused run again now', response: done },
    ({ params: { id: workflowId }, query: { runId }, client }) =>
      client.core.act({ action: 'retry', target: workflowId, details: { runId } }, async (call) => {
        const { run } = await findRun(call, { workflowId, runId });
        if (run.status !== 'RUNNING' || !run.paused) {
          throw new ApiError(409, 'notPaused', 'The run is not paused.', 'To run a failed one again, reset it.');
        }
        const input = { kind: 'nudge', workflowId, retry: 'always' } as const;
        await withRetries(call.storeRetry, () => call.mesh.inboxes.post(run.taskQueue, { input }));
      }),
  );
}
