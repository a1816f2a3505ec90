import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { echo, pauseOf, useScenes } from '../../support/scene';

const { scenario } = useScenes();

scenario('a condition that could never wait pauses its run, and does not let it through', async ({ worker, start }) => {
  const workflows = {
    promised: () => wf.condition((async () => false) as any),
    promisedWithTimeout: () => wf.condition((async () => false) as any, '1h'),
    value: () => wf.condition(false as any),
    twoUnits: () => wf.sleep('1 hour 30 minutes'),
  };
  await worker({ workflows });
  const causeOf = async (type: string) => (await pauseOf(await start(type))).failure.message;

  expect(await causeOf('promised')).toMatch(/^The test of condition\(\) gave a promise/);
  expect(await causeOf('promisedWithTimeout')).toMatch(/^The test of condition\(\) gave a promise/);
  expect(await causeOf('value')).toMatch(/^condition\(\) needs a function.* but got false/);
  expect(await causeOf('twoUnits')).toMatch(/^Invalid duration of sleep\(\): '1 hour 30 minutes'/);
});

scenario('a global that bundled code lacks is named, with what to use instead', async ({ worker, start }) => {
  await worker({ workflowsPath: new URL('./fixtures/absent-globals.ts', import.meta.url).pathname });
  const causeOf = async (use: string) => (await pauseOf(await start('use', { args: [use] }))).failure.message;

  for (const name of ['fetch', 'process', 'Buffer', 'setInterval', 'WebSocket']) {
    expect(await causeOf(name)).toMatch(new RegExp(`\\. Workflow code has no ${name}\\. \\w`));
  }
  expect(await causeOf('own')).toBe("Cannot read properties of undefined (reading 'env')");
});

scenario('a worker refuses code that is not given by name', async ({ worker }) => {
  await expect(worker({ activities: [echo] })).rejects.toThrow(/^activities must be an object of functions/);
  await expect(worker({ activities: 'activities.ts' })).rejects.toThrow(/^activities must be an object of functions/);
  await expect(worker({ workflows: 'workflows.ts' })).rejects.toThrow(/^workflows must be .* workflowsPath/);
  await expect(worker({ workflows: [echo] })).rejects.toThrow(/^workflows must be an object of functions/);
});
