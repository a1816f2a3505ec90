import type { BatchReport, Client } from '../../../src/sdk/client';
import type { Api } from '../api';
import { invalid } from '../errors';
import { batchReport, batchRequest } from '../schemas/runs';
import { showFailure } from '../show';
import type { BatchRequest } from '../types';

export function batchRoutes(api: Api): void {
  api.route(
    {
      method: 'post',
      path: '/batches',
      summary: 'Cancel, terminate or signal every open run that matches a query; hanging up stops it',
      body: batchRequest,
      response: batchReport,
    },
    async ({ body, client }) => {
      const { failures, ...counts } = await runBatch(client, body);
      return { ...counts, failures: failures.map(({ error, ...run }) => ({ ...run, error: showFailure(error) })) };
    },
  );
}

function runBatch({ workflow }: Client, request: BatchRequest): Promise<BatchReport> {
  const { query, operation, reason, signal, maxRuns = Infinity } = request;
  const common = { query, confirm: (total: number) => total <= maxRuns };
  if ((operation === 'signal') !== Boolean(signal)) {
    throw invalid('"signal" goes with the operation "signal", and with no other.', 'Give both, or neither.');
  }
  if (signal) return workflow.signalAll({ ...common, signal: signal.name, args: signal.args });
  return operation === 'cancel' ? workflow.cancelAll(common) : workflow.terminateAll({ ...common, reason });
}
