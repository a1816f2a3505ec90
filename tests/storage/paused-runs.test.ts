import { expect, test } from 'vitest';
import { useServer } from '../support/mesh';

const mesh = useServer();

test('a walk through the paused runs ends, although each is listed anew as it is tried (G10)', async () => {
  const { connection, namespace, taskQueue } = await mesh();
  const { pausedRuns } = await connection.openMesh(namespace);
  for (const id of ['a', 'b']) await pausedRuns.add(taskQueue, { workflowId: id, runId: id });

  const tried: string[] = [];
  for await (const run of pausedRuns.list(taskQueue)) {
    if (tried.push(run.workflowId) > 10) break;
    await pausedRuns.add(taskQueue, run);
  }
  expect(tried).toEqual(['a', 'b']);
});
