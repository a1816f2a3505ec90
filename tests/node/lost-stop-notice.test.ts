import { Context } from 'jetmesh/activity';
import { proxyLocalActivities } from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { RunningActivities } from '../../src/node/activities/running';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();
const CHECK_EVERY_MS = 30_000;
const workflows = { wait: () => proxyLocalActivities({ startToCloseTimeout: '1h' }).wait() };

test('a local activity is stopped although its stop notice was lost', async () => {
  const m = await mesh();
  const { clock } = m.connection.backend;
  const after = clock.after.bind(clock);
  const [began, stopped] = [latch(), latch()];
  const hear = vi.spyOn(RunningActivities.prototype as any, 'hear').mockReturnValue(undefined);
  const timers = vi
    .spyOn(clock, 'after')
    .mockImplementation((ms, ...rest) => after(ms === CHECK_EVERY_MS ? 50 : ms, ...rest));
  onTestFinished(() => [hear, timers].forEach((spy) => spy.mockRestore()));
  let reason: unknown;
  function wait() {
    began.open();
    return Context.current().cancelled.catch((error: Error) => ((reason = error.message), stopped.open()));
  }
  await m.worker({ workflows, activities: { wait } });
  const handle = await m.client.workflow.start('wait', m.ids());
  await began.opened;

  await handle.terminate();

  await stopped.opened;
  expect(reason).toBe('NOT_FOUND');
});
