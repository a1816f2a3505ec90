import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { rejection } from '../../support/mesh';
import { call, echo, pauseOf, recorded, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const go = () => new Promise((resolve) => wf.setHandler(wf.defineSignal<any>('go'), resolve));
const oldWay = () => wf.sleep(1).then(() => 'old');
const newWay = () => call().echo('new');

scenario('a patch is added, deprecated and removed while runs are open', async ({ worker, start }) => {
  let node;
  async function deploy(step) {
    await node?.stop();
    const main = async () => [await step(), await go()][0];
    node = await worker({ workflows: { main }, activities: { echo }, maxCachedWorkflows: 0 });
    const handle = await start('main');
    await recorded(handle, step === oldWay ? 'timerFired' : 'activityClosed');
    return handle;
  }
  const finish = (handle) => handle.signal('go').then(handle.result);
  const unpatched = await deploy(oldWay);
  const patched = await deploy(() => (wf.patched('fix') ? newWay() : oldWay()));
  const straggler = await start('main');
  await recorded(straggler, 'activityClosed');
  expect(await finish(unpatched)).toBe('old');
  const deprecated = await deploy(() => (wf.deprecatePatch('fix'), newWay()));
  expect(await finish(patched)).toBe('new');
  await deploy(newWay);
  expect(await finish(deprecated)).toBe('new');
  await straggler.signal('go');
  expect((await pauseOf(straggler)).failure.message).toMatch(/ask for patch fix/);
});

scenario('a false answer from patched is not remembered, and a true one is', async ({ worker, start }) => {
  const first = await worker({ workflows: { main: go } });
  const handle = await start('main');
  await recorded(handle, 'activated');
  await first.stop();
  const main = async () => [wf.patched('fix'), await go(), wf.patched('fix'), await oldWay(), wf.patched('fix')];
  await worker({ workflows: { main }, maxCachedWorkflows: 0 });
  await handle.signal('go', 'go');
  expect(await handle.result()).toEqual([false, 'go', true, 'old', true]);
});

replayed('a side effect runs once, and its result or error is recorded', async ({ run }) => {
  let calls = 0;
  async function main() {
    const value = wf.sideEffect(() => ++calls);
    const error = await rejection((async () => wf.sideEffect(() => JSON.parse(`{${++calls}`)))());
    await oldWay();
    return [value, error.type, wf.sideEffect(() => ++calls)];
  }
  expect(await run(main)).toEqual([1, 'SyntaxError', 3]);
});
