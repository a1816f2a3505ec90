import { expect, test } from 'vitest';
import { reportOutcome } from '../../src/node/activities/task-ending';

// While a worker is frozen, its task goes to another, which writes a progress record. The frozen worker's ack then
// removes the task, and with it the last thing that would have led anyone to that record.
test.each([
  { commitMs: 10, dropped: [] },
  { commitMs: 6_000, dropped: [{ runId: 'run', seq: 2, taskQueue: 'work' }] },
])('a report that takes $commitMs ms to commit has records removed: $dropped', async ({ commitMs, dropped }) => {
  let elapsedMs = 0;
  const posted: unknown[] = [];
  const mesh = {
    clock: { elapsed: () => elapsedMs },
    tasks: { leaseMs: 6_000 },
    inboxes: { post: async (_queue, { input }) => void posted.push(input.dropped) },
  };
  const sender = { handingOver: async () => ((elapsedMs += commitMs), true) };
  const job = {
    host: { mesh, sender, taskQueue: 'work' },
    task: { workflowId: 'order', workflowQueue: 'main', runId: 'run', seq: 2 },
    progressStore: { exists: false, async whenWritten() {} },
    startedAt: 0,
  };

  expect(await reportOutcome(job as never, {} as never, 1)).toBe('ack');
  expect(posted).toEqual(dropped);
});
