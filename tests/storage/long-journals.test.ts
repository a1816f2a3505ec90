import { Client } from 'jetmesh/client';
import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { call, eventually, recorded, useScenes } from '../support/scene';
import { storedMessages } from '../support/stored';

const { scenario } = useScenes();
const signalled = (name) => new Promise((resolve) => wf.setHandler(wf.defineSignal<any>(name), resolve));

scenario('a long journal spans many segments, and another node replays it', async (scene) => {
  let calls = 0;
  async function main() {
    let total = 0;
    for (let step = 0; step < 300; step++) total += (await call().count('x'.repeat(2_000))).length;
    await wf.sleep(1);
    return total + (await signalled('end'));
  }
  const first = await scene.worker({ workflows: { main }, activities: { count: async (text) => (calls++, text) } });
  const handle = await scene.start(main);
  await eventually(async () => calls >= 300);
  await recorded(handle, 'timerFired');
  await first.stop();
  expect((await storedMessages(scene)).filter(({ subject }) => subject.includes('.part.')).length).toBeGreaterThan(20);
  await scene.worker({ workflows: { main } });
  await handle.signal('end', 1);
  expect([await handle.result(), calls]).toEqual([600_001, 300]);
  expect((await handle.fetchHistory()).events.at(-1)!.eventId).toBe((await handle.describe()).historyLength);
});

scenario(
  'signals from many senders all arrive once, each sender’s in order',
  async ({ launch, connection, namespace }) => {
    const [senders, each] = [10, 50];
    async function main() {
      const seen: number[][] = Array.from({ length: senders }, () => []);
      wf.setHandler(wf.defineSignal<any>('add'), (sender, value) => seen[sender].push(value));
      await signalled('end');
      return seen;
    }
    const handle = await launch(main);
    const values = Array.from({ length: each }, (_, value) => value);
    const sending = Array.from({ length: senders }, (_, sender) => {
      const own = new Client({ connection, namespace }).workflow.getHandle(handle.workflowId);
      return values.map((value) => own.signal('add', sender, value));
    });
    await Promise.all(sending.flat());
    await handle.signal('end');
    expect(await handle.result()).toEqual(sending.map(() => values));
  },
);

scenario('a new run is suggested at 10,000 events, and a run goes on past 51,200', async ({ launch }) => {
  async function main() {
    const suggestions: boolean[] = [];
    for (const count of [9_000, 1_000, 42_000]) {
      for (let step = 0; step < count; step++) wf.sideEffect(() => step);
      await wf.sleep(1);
      suggestions.push(wf.workflowInfo().continueAsNewSuggested);
    }
    return suggestions;
  }
  const handle = await launch(main);
  expect(await handle.result()).toEqual([false, true, true]);
  expect((await handle.describe()).historyLength).toBeGreaterThan(52_000);
});

scenario('a run may have more than 2,000 activities pending', async ({ launch }) => {
  const main = () => Promise.all(Array.from({ length: 2_001 }, () => call({ taskQueue: 'nobody' }).any()));
  const handle = await launch(main);
  await recorded(handle, 'activityScheduled');
  expect((await handle.describe()).pendingActivityCount).toBe(2_001);
});
