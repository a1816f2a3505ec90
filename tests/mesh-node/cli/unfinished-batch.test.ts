import { ServiceError } from 'jetmesh/client';
import { expect, test } from 'vitest';
import { runBatch } from '../../../mesh-node/cli/batch';
import { scratchFolder } from '../../support/processes';

test.each([
  ['goes on with its batch if NATS did not answer for a run', new ServiceError('NATS is out of reach'), 1],
  ['is a new batch if a run has refused it', new Error('Rejected'), 2],
])('the same command %s', async (_, error, batchCount) => {
  const flags = { query: 'q', yes: true, json: true, cacheDir: scratchFolder() };
  const invocation: any = { args: ['go'], flags, client: async () => ({}), print() {} };
  const failures = [{ workflowId: 'b', runId: 'r', error }];
  const ids = new Set();
  const command = () =>
    runBatch(
      invocation,
      ['Signal', 'Signalled'],
      async (_workflows, { batchId, confirm }) => {
        ids.add(batchId);
        await confirm!(2);
        return { total: 2, succeeded: 1, skipped: 0, failed: 1, notTried: 0, failures };
      },
      { once: true },
    );

  for (const _try of [1, 2]) await expect(command()).rejects.toThrow('Failed: 1');

  expect(ids.size).toBe(batchCount);
});
