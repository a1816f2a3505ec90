// Some requests take several writes. These tests stop their process on either side of one, and let another go on.
import { Client, Connection } from 'jetmesh';
import { getStream } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Sender } from '../../src/access/sender';
import { Inboxes } from '../../src/storage/inboxes';
import { Mailboxes } from '../../src/features/hooks/mailboxes';
import { all } from '../support/lists';
import { latch, type TestMesh, useServer } from '../support/mesh';
import { startProxy } from '../support/proxy';
import { recorded } from '../support/scene';

const mesh = useServer();
const SIDES = ['before', 'after'] as const;

/** Gives an address whose users are cut off for good, just before or after the first call of `method` that matches. */
async function dyingAt(m: TestMesh, side: string, prototype: any, method: string, matches = (..._args: any[]) => true) {
  const proxy = await startProxy(Number(String(m.address).split(':').at(-1)));
  const [died, over] = [latch(), latch()];
  const original = prototype[method];
  const spy = vi.spyOn(prototype, method).mockImplementation(async function (this: unknown, ...args) {
    if (!matches(...args)) return original.apply(this, args);
    spy.mockRestore();
    if (side === 'after') await original.apply(this, args);
    proxy.cut();
    died.open();
    await over.opened;
    throw new Error('The process is gone.');
  });
  async function client() {
    const connection = await Connection.connect({ address: proxy.address });
    onTestFinished(() => connection.close());
    return new Client({ connection, namespace: m.namespace });
  }
  // Called last, so that it is undone first.
  function death() {
    onTestFinished(() => (spy.mockRestore(), proxy.mend(), over.open()));
    return died.opened;
  }
  return { address: proxy.address, client, death };
}

test.each(SIDES)("a hook's message is read once, if its sender dies %s noting that it was taken", async (side) => {
  const m = await mesh();
  const one = () => wf.waitFor('t');
  await m.worker({ workflows: { one } });
  async function hold() {
    const handle = await m.client.workflow.start(one, m.ids());
    await recorded(handle, 'hookClaimed');
    return handle;
  }
  const first = await hold();
  const dying = await dyingAt(m, side, Mailboxes.prototype, 'writeMessage', (_id, { record }) => record.isTaken);
  (await dying.client()).hooks.resume('t', 'a', { id: 'a' }).catch(() => {});
  await dying.death();
  expect(await first.result()).toBe('a');

  const second = await hold();
  expect(await m.client.hooks.resume('t', 'a', { id: 'a' })).toEqual({ workflowId: first.workflowId });
  await m.client.hooks.resume('t', 'b');
  expect(await second.result()).toBe('b');
});

test.each(SIDES)('an escalation is listed once, if its node dies %s filing it', async (side) => {
  const m = await mesh();
  const workflows = { asks: () => wf.escalate({ role: 'ops' }) };
  const dying = await dyingAt(m, side, Mailboxes.prototype, 'writeEscalation');
  await m.worker({ address: dying.address, workflows });
  const handle = await m.client.workflow.start('asks', m.ids());
  await dying.death();
  expect(await m.client.escalations.count()).toBe(side === 'before' ? 0 : 1);

  await m.worker({ workflows });
  await recorded(handle, 'hookClaimed');
  const listed = await m.client.escalations.list();
  expect(listed).toMatchObject([{ workflowId: handle.workflowId, status: 'pending' }]);
  await m.client.escalations.resolve(listed[0].id, 'yes');
  expect(await handle.result()).toBe('yes');
});

test.each(SIDES)("a signal is whole or absent, if its sender dies %s copying it to the run's queue", async (side) => {
  const m = await mesh();
  async function collect() {
    const notes: string[] = [];
    wf.setHandler(wf.defineSignal<[string]>('note'), (note) => void notes.push(note));
    await wf.condition(() => notes.includes('last'));
    return notes;
  }
  await m.worker({ workflows: { collect } });
  const handle = await m.client.workflow.start(collect, m.ids());
  await recorded(handle, 'activated');
  const isCopy = (taskQueue: string, { input }) => taskQueue === m.taskQueue && input.kind === 'start';
  const dying = await dyingAt(m, side, Inboxes.prototype, 'post', isCopy);
  const options = { workflowId: handle.workflowId, taskQueue: 'elsewhere', signal: 'note', signalArgs: ['first'] };
  (await dying.client()).workflow.signalWithStart('collect', options).catch(() => {});
  await dying.death();

  if (side === 'after') await recorded(handle, 'signaled');
  await handle.signal('note', 'last');
  expect(await handle.result()).toEqual(side === 'before' ? ['last'] : ['first', 'last']);
});

test('a step that streamed is not run again, if its worker dies between noting its result and reporting it', async () => {
  const m = await mesh();
  const main = () => wf.proxyActivities({ startToCloseTimeout: '1m' }).step();
  await m.worker({ workflows: { main }, namespaceOptions: { activityLease: '1s' } });
  const stepOf = (name: string) => ({
    step: () =>
      getStream()
        .write(name)
        .then(() => name),
  });
  const dying = await dyingAt(m, 'before', Sender.prototype, 'handingOver');
  await m.worker({ address: dying.address, activities: stepOf('first') });
  const handle = await m.client.workflow.start(main, m.ids());
  await dying.death();

  await m.worker({ activities: stepOf('second') });
  expect(await handle.result()).toBe('first');
  expect(await all(handle.readStream())).toMatchObject([{ type: 'chunk', value: 'first' }]);
});
