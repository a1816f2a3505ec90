// What one activity puts in an `AsyncLocalStorage`, such as a tenant or a trace, must reach no other.
import { AsyncLocalStorage } from 'node:async_hooks';
import { heartbeat } from 'jetmesh/activity';
import { expect } from 'vitest';
import { call, useScenes } from '../support/scene';

const { scenario } = useScenes();

scenario('an activity whose heartbeat finds it overdue passes its context to no later one', async (scene) => {
  const tenant = new AsyncLocalStorage<string>();
  const activities = {
    overdue: () =>
      tenant.run('first', async () => {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);
        heartbeat();
      }),
    tenantSeen: async () => tenant.getStore() ?? 'none',
  };
  async function main() {
    const overdue = call({ startToCloseTimeout: 50, retry: { maximumAttempts: 1 } }).overdue();
    return [await overdue.catch(({ cause }) => cause.timeoutType), await call().tenantSeen()];
  }
  expect(await scene.run(main, { activities })).toEqual(['START_TO_CLOSE', 'none']);
});
