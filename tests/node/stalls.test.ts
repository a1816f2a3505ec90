// One run's load must not keep work from going on. The simulator tells the same stories under many timings.
import { Client } from 'jetmesh';
import type { PayloadCodec } from 'jetmesh/common';
import { condition, defineSignal, proxyActivities, proxyLocalActivities, setHandler } from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { Sender } from '../../src/access/sender';
import { WindowExemptions } from '../../src/node/ownership/window-exemptions';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();
const go = defineSignal('go');

const workflows = {
  async waiter(): Promise<number> {
    let count = 0;
    setHandler(go, () => void count++);
    await condition(() => count >= 2);
    return count;
  },
  slow: () => proxyLocalActivities({ startToCloseTimeout: '1 hour' }).hang(),
  small: () => proxyActivities({ startToCloseTimeout: '1 hour' }).echo(1),
};

test('a sender waits for an owner that is in a turn of its run, and does not commit beside it', async () => {
  const { client, worker, ids } = await mesh();
  const [inTurn, turnMayEnd, askedTwice] = [latch(), latch(), latch()];
  let isSlow = false;
  const pass: PayloadCodec['decode'] = async (payloads) => {
    if (isSlow) await (inTurn.open(), turnMayEnd.opened);
    return payloads;
  };
  const node = await worker({
    workflows,
    dataConverter: { payloadCodecs: [{ encode: async (same) => same, decode: pass }] },
  });
  const handle = await client.workflow.start(workflows.waiter, ids());
  const { actors } = node.node!.actors!;
  const isWorkingOn = actors.isWorkingOn.bind(actors);
  const asked = vi.spyOn(actors, 'isWorkingOn').mockImplementation((workflowId) => {
    if (asked.mock.calls.length === 2) askedTwice.open();
    return isWorkingOn(workflowId);
  });

  isSlow = true;
  const first = handle.signal('go', 'with a payload, which the codec holds up');
  await Promise.all([inTurn.opened, askedTwice.opened]);
  const { events } = await handle.fetchHistory();
  turnMayEnd.open();
  await Promise.all([first, handle.signal(go)]);

  expect(events.map(({ type }) => type)).toEqual(['started', 'activated']);
  expect(await handle.result()).toBe(2);
});

test('a run whose turn hangs can still be terminated', async () => {
  const { client, worker, ids } = await mesh();
  const [inTurn, turnMayEnd] = [latch(), latch()];
  const hang: PayloadCodec['decode'] = (payloads) => (inTurn.open(), turnMayEnd.opened.then(() => payloads));
  await worker({ workflows, dataConverter: { payloadCodecs: [{ encode: async (same) => same, decode: hang }] } });
  const handle = await client.workflow.start(workflows.waiter, ids());
  const signalled = handle.signal('go', 'with a payload, which the codec holds up').catch((error) => error.name);
  await inTurn.opened;

  const other = new Client({ connection: client.connection, namespace: client.options.namespace });
  await other.workflow.getHandle(handle.workflowId).terminate().finally(turnMayEnd.open);
  expect((await handle.describe()).status.name).toBe('TERMINATED');
  expect(await signalled).toBe('WorkflowNotFoundError');
});

test('a sender whose wait for a busy owner runs out says that the request is stored', async () => {
  const { connection, namespace, taskQueue } = await mesh();
  const records = await connection.openMesh(namespace);
  const stop = records.channels
    .owner(taskQueue, records.partitions.of(taskQueue, 'w'))
    .listen((_, answer) => answer({ taken: true, isBusy: true }));
  const sender = new Sender(records, []);
  const request = { kind: 'look', id: 'look', sentAtMs: Date.now(), workflowId: 'w' } as const;

  await expect(sender.submit(taskQueue, request, (error) => Promise.reject(error))).rejects.toThrow(
    'The request is stored, and will take effect',
  );
  expect((await records.runs.load('w')).revision).toBe(0);
  stop();
  sender.close();
});

test('hundreds of pending local activities leave their partition open, and terminating them frees the node', async () => {
  const { client, worker, ids } = await mesh();
  const release = latch();
  const node = await worker({
    workflows,
    activities: { hang: () => release.opened, echo: async (value) => value },
    maxConcurrentLocalActivityExecutions: 5,
    namespaceOptions: { partitions: 1 },
  });
  try {
    const handles = await Promise.all(Array.from({ length: 300 }, () => client.workflow.start(workflows.slow, ids())));
    expect(await client.workflow.execute(workflows.small, ids())).toBe(1);

    await Promise.all(handles.map((handle) => handle.terminate()));
    // Only the attempts whose functions ignore the cancellation still hold their reminders.
    await vi.waitFor(() => expect(node.node!.actors!.held.size).toBe(5), { timeout: 30_000 });
  } finally {
    release.open();
  }
});

test('reminders past the allowance leave their windows in order, as others end', () => {
  const allowance = new WindowExemptions(2);
  const left: string[] = [];
  const [a, b, c, d, e] = [...'abcde'].map((name) => () => void left.push(name));

  for (const reminder of [a, b, c, d]) allowance.request(reminder);
  expect(left).toEqual(['a', 'b']);
  allowance.release(c);
  expect(left).toEqual(['a', 'b']);
  allowance.release(a);
  allowance.release(b);
  allowance.request(e);
  expect(left).toEqual(['a', 'b', 'd', 'e']);
});
