import * as wf from 'jetmesh/workflow';
import { CancellationScope as Scope } from 'jetmesh/workflow';
import { expect } from 'vitest';
import { chainOf, rejection } from '../../support/mesh';
import { call, echo, eventsOf, recorded, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const nameOf = async (promise) => (await rejection(promise)).name;

replayed('timers fire in order and never early, and the shortest is 1 ms', async ({ launch }) => {
  async function main() {
    const began = wf.now();
    const fired: unknown[] = [];
    const wait = async (duration, ms) => (await wf.sleep(duration), fired.push([duration, wf.now() - began >= ms]));
    await Promise.all([wait('0.06 s', 60), wait(-5, 1), wait('30', 30)]);
    return fired;
  }
  const handle = await launch(main);
  expect(await handle.result()).toEqual([-5, '30', '0.06 s'].map((duration) => [duration, true]));
});

scenario('a timer may be centuries long', async ({ launch }) => {
  const handle = await launch(() => wf.sleep('300 years'));
  await recorded(handle, 'timerStarted');
  const { pendingTimers, paused } = await handle.describe();
  expect(pendingTimers[0].fireTime.getFullYear()).toBeGreaterThan(2300);
  expect(paused).toBeUndefined();
});

replayed('a condition gives true, false or nothing, and drops its timer', async ({ launch }) => {
  async function main() {
    let isSet = false;
    const never = () => false;
    const results: unknown[] = [await wf.condition(never, 0), await wf.condition(() => true)];
    void Promise.resolve().then(() => (isSet = true));
    return [...results, await wf.condition(() => isSet, '1h'), await wf.condition(() => true, undefined)];
  }
  const handle = await launch(main);
  expect(await handle.result()).toEqual([false, undefined, true, undefined]);
  const timers = (await eventsOf(handle)).filter((type) => type.startsWith('timer'));
  expect(timers).toEqual(['timerStarted', 'timerFired', 'timerStarted', 'timerCancelled']);
});

replayed('a cancel reaches what was created in the scope, wherever it is awaited', async ({ run }) => {
  async function main() {
    const outside = wf.sleep(20);
    const scope = new Scope();
    const made = await scope.run(async () => {
      await call().echo();
      return {
        isCurrent: Scope.current() === scope,
        shielded: Scope.nonCancellable(() => Scope.cancellable(() => wf.sleep(20))),
        doomed: [
          wf.sleep('1h'),
          wf.condition(() => false),
          wf.condition(() => false, '1h'),
          new wf.Trigger(),
          Scope.cancellable(() => wf.sleep('1h')),
          call({ taskQueue: 'nobody' }).echo(),
        ],
      };
    });
    scope.cancel();
    const names = await Promise.all(made.doomed.map(nameOf));
    await Promise.all([outside, made.shielded]);
    return [names, made.isCurrent, scope.consideredCancelled, scope.parent === Scope.current()];
  }
  const names = [...Array(5).fill('CancelledFailure'), 'ActivityFailure'];
  expect(await run(main, { activities: { echo } })).toEqual([names, true, true, true]);
});

replayed('a cancelled scope refuses new work, so clean-up needs nonCancellable', async ({ launch }) => {
  async function main() {
    await rejection(Scope.current().cancelRequested);
    const refused = [
      wf.sleep(1),
      call().echo(),
      wf.executeChild('main'),
      wf.getExternalWorkflowHandle('x').signal('s'),
    ];
    const chains = await Promise.all(refused.map((promise) => rejection(promise).then(chainOf)));
    return [chains.flat(), await Scope.nonCancellable(() => call().echo('cleaned'))];
  }
  const handle = await launch(main, { activities: { echo } });
  await handle.cancel();
  expect(await handle.result()).toEqual([Array(4).fill('CancelledFailure'), 'cleaned']);
  const commands = (await eventsOf(handle)).filter((type) => /Scheduled|timer|child|external/.test(type));
  expect(commands).toEqual(['activityScheduled']);
});

replayed('a shielded scope hears of a cancel, and nothing in it is affected', async ({ launch }) => {
  const main = () =>
    Scope.nonCancellable(async () => {
      const shield = Scope.current();
      void shield.parent!.cancelRequested;
      const heard = await nameOf(shield.cancelRequested);
      await Scope.cancellable(() => wf.sleep(1));
      return [heard, shield.cancellable, shield.consideredCancelled];
    });
  const handle = await launch(main);
  await recorded(handle, 'activated');
  await handle.cancel();
  expect(await handle.result()).toEqual(['CancelledFailure', false, false]);
});

replayed('withTimeout is an ordinary cancel that waits for its function, and drops its timer', async ({ launch }) => {
  async function main() {
    const late = await Scope.withTimeout(5, async () => {
      const name = await nameOf(wf.sleep('1h'));
      await Scope.nonCancellable(() => wf.sleep(5));
      return name;
    });
    const trigger = new wf.Trigger<string>();
    void wf.sleep(1).then(() => trigger.resolve('pulled'));
    const prompt = await Scope.withTimeout('1h', async () => trigger);
    wf.setHandler(wf.defineQuery('results'), () => [late, prompt]);
    await call({ taskQueue: 'nobody' }).echo();
  }
  const handle = await launch(main);
  await recorded(handle, 'activityScheduled');
  expect(await handle.query('results')).toEqual(['CancelledFailure', 'pulled']);
  expect((await handle.describe()).pendingTimers).toEqual([]);
});
