import { randomUUID } from 'node:crypto';
import { TestWorkflowEnvironment, type TimeSkippingTestWorkflowEnvironmentOptions } from 'jetmesh/testing';
import { DefaultLogger, type LogEntry, Worker, type WorkerOptions } from 'jetmesh/worker';
import { onTestFinished } from 'vitest';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** A time-skipping environment and a way to add workers, all stopped when the test ends. */
export async function skipping(options?: TimeSkippingTestWorkflowEnvironmentOptions) {
  const env = await TestWorkflowEnvironment.createTimeSkipping(options);
  const logs: LogEntry[] = [];
  const logger = new DefaultLogger('INFO', (entry) => logs.push(entry));
  const stops: (() => Promise<void>)[] = [];
  onTestFinished(async () => {
    await Promise.all(stops.map((stop) => stop()));
    await env.teardown();
  });
  async function worker(given: Partial<WorkerOptions>) {
    const created = await Worker.create({ connection: env.nativeConnection, taskQueue: 'work', logger, ...given });
    const running = created.run();
    const stop = () => (created.getState() === 'RUNNING' && created.shutdown(), running);
    stops.push(stop);
    await created.ready();
    return { stop };
  }
  const ids = () => ({ taskQueue: 'work', workflowId: randomUUID() });
  return { env, client: env.client, worker, ids, logs };
}
