// A node can die between a commit and the writes that follow from it. These tests stop one at exactly that point.
import { getStream as streamOfStep } from 'jetmesh/activity';
import { condition, continueAsNew, defineSignal, getStream, proxyActivities, setHandler } from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { StreamLog } from '../../../src/features/streams/stream-log';
import { all } from '../../support/lists';
import { latch, useServer } from '../../support/mesh';
import { startProxy } from '../../support/proxy';
import { eventually } from '../../support/scene';
import { shown, standing, storedPages } from './support';

const mesh = useServer();

const workflows = {
  closes: async () => void ['a', 'b'].forEach((value) => void getStream().write(value)),
  async waits(isLast = false) {
    if (isLast) return;
    let isTold = false;
    setHandler(defineSignal('go'), () => void (isTold = true));
    void getStream().write('a');
    await condition(() => isTold);
    void getStream().write('b');
    await continueAsNew(true);
  },
};

/** Starts a run on a node that loses its connection as it is about to write the first page. */
async function interrupted(type: string) {
  const m = await mesh();
  const proxy = await startProxy(Number(String(m.address).split(':').at(-1)));
  const [cut, over] = [latch(), latch()];
  const spy = vi.spyOn(StreamLog.prototype, 'append').mockImplementationOnce(async () => {
    proxy.cut();
    cut.open();
    await over.opened;
    throw new Error('The node is gone.');
  });
  await m.worker({ address: proxy.address, workflows });
  onTestFinished(() => (spy.mockRestore(), proxy.mend(), over.open()));
  const handle = await m.client.workflow.start(type, m.ids());
  await cut.opened;
  expect(await storedPages(m)).toEqual([]);
  return { ...m, handle };
}

test('the last chunks of a closed run reach a reader with no worker up', async () => {
  const { handle } = await interrupted('closes');
  for (const entries of await Promise.all([1, 2, 3].map(() => all(handle.readStream()))))
    expect(shown(entries)).toEqual(['a', 'b']);
});

test('the next owner writes the last chunks of a closed run', async () => {
  const m = await interrupted('closes');
  await m.worker({ workflows });
  await eventually(async () => (await storedPages(m)).length === 1);
});

test('the next owner writes what was left, even if its first turn ends the run', async () => {
  const { handle, worker } = await interrupted('waits');
  await handle.signal('go');
  await worker({ workflows });
  expect(shown(await all(handle.readStream()))).toEqual(['a', 'b']);
});

test('the result of an attempt that was given up for lost is dropped once a retry has withdrawn its chunks', async () => {
  const m = await mesh();
  const main = () => proxyActivities({ startToCloseTimeout: '1m', retry: { initialInterval: 1 } }).step();
  await m.worker({ workflows: { main }, namespaceOptions: { activityLease: '1s' } });
  const proxy = await startProxy(Number(String(m.address).split(':').at(-1)));
  const [wrote, withdrew, mayEnd] = [latch(), latch(), latch()];
  async function slow() {
    await streamOfStep().write('first');
    proxy.cut();
    wrote.open();
    await withdrew.opened;
    return 'first';
  }
  async function retry() {
    await streamOfStep().write('sec');
    proxy.mend();
    withdrew.open();
    await mayEnd.opened;
    await streamOfStep().write('ond');
    return 'second';
  }
  const lost = await m.worker({ address: proxy.address, activities: { step: slow }, shutdownGraceTime: '1m' });
  const handle = await m.client.workflow.start(main, m.ids());
  await wrote.opened;
  await m.worker({ activities: { step: retry } });
  await withdrew.opened;
  await eventually(
    async () => (await m.client.quorum.rollCall()).filter(({ state }) => state === 'running').length === 3,
  );
  await lost.stop().finally(mayEnd.open);

  expect([await handle.result(), standing(await all(handle.readStream()))]).toEqual(['second', ['sec', 'ond']]);
});
