import { z } from '@hono/zod-openapi';
import type { Duration } from '../../../src/base/duration';
import type { BatchOptions, BatchReport } from '../../../src/sdk/client';
import type { Api } from '../api';
import { answerBatch, BATCH_EVENTS, batchRoute } from '../batch-route';
import { invalid } from '../errors';
import { args, duration, name, reason } from '../schemas/common';
import { batchReport, batchRequest } from '../schemas/runs';

const descendants = z.boolean().optional();

/** Actions on every run that matches a query. Hanging up stops one. */
export function batchRoutes(api: Api): void {
  api.route(
    {
      method: 'post',
      path: '/batches',
      summary: 'Cancel, terminate or signal every open run that matches a query; hanging up stops it',
      body: batchRequest,
      response: batchReport,
      events: BATCH_EVENTS,
    },
    (call) => {
      const { workflow } = call.client;
      const { operation, signal, reason: why } = call.body;
      if ((operation === 'signal') !== Boolean(signal)) {
        throw invalid('"signal" goes with the operation "signal", and with no other.', 'Give both, or neither.');
      }
      const act = (options: BatchOptions): Promise<BatchReport> => {
        if (signal) return workflow.signalAll({ ...options, signal: signal.name, args: signal.args });
        if (operation === 'cancel') return workflow.cancelAll(options);
        return workflow.terminateAll({ ...options, reason: why });
      };
      return answerBatch(api, call, (options) =>
        why === undefined ? act(options) : call.client.withReason(why, () => act(options)),
      );
    },
  );

  batchRoute(api, 'cancel', 'Ask every open run that matches to stop', {}, (workflows, options) =>
    workflows.cancelAll(options),
  );
  batchRoute(api, 'terminate', 'End every open run that matches', { reason, descendants }, (workflows, options) =>
    workflows.terminateAll(options),
  );
  batchRoute(api, 'signal', 'Signal every open run that matches', { signal: name, args }, (workflows, options) =>
    workflows.signalAll(options),
  );
  batchRoute(
    api,
    'update',
    'Send an update to every open run that matches',
    { update: name, args, timeout: duration.optional() },
    (workflows, options) => workflows.updateAll({ ...options, timeout: options.timeout as Duration }),
  );
  batchRoute(api, 'delete', 'Delete every workflow whose latest run matches', { descendants }, (workflows, options) =>
    workflows.deleteAll(options),
  );
}
