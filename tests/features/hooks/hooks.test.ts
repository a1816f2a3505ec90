import { randomBytes } from 'node:crypto';
import { HookNotFoundError, MailboxFullError } from 'jetmesh';
import type { WorkflowHandle } from 'jetmesh/client';
import { AesGcmCodec } from 'jetmesh/common';
import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { describe, expect, test, vi } from 'vitest';
import { mailboxesOf } from '../../../src/features/hooks/mailboxes';
import { scanAll } from '../../../src/storage/scan';
import { rejection, type TestMesh, useServer } from '../../support/mesh';

const mesh = useServer();
const PATIENT = { timeout: 20_000 };

const go = wf.defineSignal('go');
function whenTold() {
  const told = new wf.Trigger<void>();
  wf.setHandler(go, () => told.resolve());
  return told;
}

const workflows = {
  async onePerRun(token: string, got: unknown[] = []): Promise<unknown[]> {
    got.push(await wf.waitFor(token));
    return got.length < 3 ? wf.continueAsNew(token, got) : got;
  },
  async collect(token: string, count: number) {
    const got: unknown[] = [];
    for await (const message of wf.createHook({ token, metadata: { count } })) if (got.push(message) === count) break;
    return got;
  },
  one: (token: string, timeout?: number) => wf.waitFor(token, timeout),
  async rounds(token: string, count: number, timeout: number) {
    const got: unknown[] = [];
    while (got.length < count) {
      const message = await wf.waitFor(token, timeout);
      if (message !== false) got.push(message);
    }
    return got;
  },
  /** Reads `count` messages when told to, and then ends. */
  async idle(token: string, count = 0, disposes = false) {
    const hook = wf.createHook({ token });
    await whenTold();
    const got = [];
    while (got.length < count) got.push(await hook);
    if (!disposes) return got;
    hook.dispose();
    await wf.condition(() => false);
  },
  async relay(token: string, count: number, got: unknown[] = []): Promise<unknown[]> {
    got.push(await wf.createHook({ token }));
    return got.length < count ? wf.continueAsNew(token, count, got) : got;
  },
  async send(token: string, messages: unknown[], keepFor?: string) {
    for (const message of messages) void wf.resumeHook(token, message, { keepFor });
  },
  sendOne: (token: string) => wf.resumeHook(token, 1).catch((error) => error.type),
  async viaActivity() {
    const hook = wf.createHook({ once: true });
    await wf.proxyLocalActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } }).callBack(hook.token);
    return [hook.token, await hook, await hook];
  },
  async scoped(token: string) {
    const scope = new wf.CancellationScope();
    const waiting = scope.run(async () => void (await wf.createHook({ token })));
    await whenTold();
    scope.cancel();
    const first = await waiting.catch((error) => error.name);
    const again = wf.createHook({ token });
    const twice = await wf.createHook({ token }).ready.catch((error) => error.type);
    return [first, twice, await again.receive(1)];
  },
};

async function setUp(options = {}) {
  const m = await mesh(options);
  const activities = { callBack: (token: string) => m.client.hooks.resume(token, 'called') };
  const work = () => m.worker({ workflows, activities, ...options });
  const start = (type: keyof typeof workflows, ...args: unknown[]) =>
    m.client.workflow.start(type, { ...m.ids(), args });
  /** Starts it, and waits until it holds the token that is its first argument. */
  const hold = async (type: keyof typeof workflows, ...args: unknown[]) => {
    const handle = await start(type, ...args);
    await held(m, handle, args[0] as string);
    return handle;
  };
  return { ...m, hooks: m.client.hooks, first: await work(), work, start, hold };
}

function held({ client }: TestMesh, { workflowId }: WorkflowHandle, token: string) {
  return vi.waitFor(async () => expect(await client.hooks.get(token)).toMatchObject({ workflowId }), PATIENT);
}

const numbers = (count: number) => Array.from({ length: count }, (_, index) => index);

test('a hook of any token takes messages in order, is shown while it is open, and replays', async () => {
  const { hooks, hold } = await setUp();
  const token = 'é 😀.*.>\n';
  const handle = await hold('collect', token, 20);
  expect(await hooks.get(token)).toMatchObject({ token, kind: 'hook', metadata: { count: 20 } });
  expect((await handle.describe()).pendingHooks).toMatchObject([{ token, unread: 0 }]);
  const sent = await Promise.all(numbers(20).map((index) => hooks.resume(token, index)));
  expect(sent[0]).toEqual({ workflowId: handle.workflowId });
  expect(await handle.result()).toEqual(numbers(20));
  await expect(hooks.resume(token, 0)).rejects.toThrow(HookNotFoundError);
  await expect(hooks.get(token)).rejects.toThrow(HookNotFoundError);
  await Worker.runReplayHistory({ workflows }, await handle.fetchHistory());
});

test('a random token is held before anything can tell it, and does not follow from the run', async () => {
  const { start, client } = await setUp();
  const handle = client.workflow.getHandle((await start('viaActivity')).workflowId);
  const [token, ...got] = await handle.result();
  expect(got).toEqual(['called', 'called']);
  expect(token).toMatch(/^[0-9a-f]{64}$/);
  await handle.reset({ eventId: 'first', reapplySignals: false });
  expect((await handle.result())[0]).not.toBe(token);
});

test('of many runs that want one token, one gets it and the others are told who has', async () => {
  const { hooks, start } = await setUp();
  const handles = await Promise.all(numbers(6).map(() => start('one', 't')));
  const failures: any[] = [];
  const results = handles.map((handle) => handle.result().catch((error) => void failures.push(error.cause)));
  await vi.waitFor(() => expect(failures).toHaveLength(5), PATIENT);
  const { workflowId } = await hooks.resume('t', 'mine');
  expect((await Promise.all(results)).filter(Boolean)).toEqual(['mine']);
  for (const failure of failures)
    expect(failure).toMatchObject({ type: 'HookConflictError', details: [{ workflowId }] });
});

test('early messages wait in order, ahead of later ones, and each is read by one holder', async () => {
  const { hooks, start, hold } = await setUp();
  for (const index of numbers(5)) expect(await hooks.resume('t', index, { keepFor: '1h' })).toEqual({});
  expect(await (await start('one', 't', 0)).result()).toBe(0);
  expect(await (await start('collect', 't', 2)).result()).toEqual([1, 2]);
  const last = await hold('idle', 't', 3);
  await hooks.resume('t', 5);
  await last.signal(go);
  expect(await last.result()).toEqual([3, 4, 5]);
  expect(await (await start('one', 't', 0)).result()).toBe(false);
});

test('an id makes a retry harmless, even when the token has changed hands', async () => {
  const { hooks, hold } = await setUp();
  await expect(hooks.resume('t', 'a', { id: 'a' })).rejects.toThrow(HookNotFoundError);
  const retries = () => [hooks.resume('t', 'a', { id: 'a' }), hooks.resume('t', 'b', { id: 'b', keepFor: '1h' })];
  const first = await hold('collect', 't', 3);
  await Promise.all([...retries(), ...retries(), hooks.resume('t', 'c')]);
  expect(await first.result()).toEqual(['a', 'b', 'c']);
  const second = await hold('one', 't');
  await Promise.all([...retries(), hooks.resume('t', 'd')]);
  expect(await second.result()).toBe('d');
});

test('an id is remembered after the run that took its message is gone', async () => {
  const { hooks, hold, connection, namespace } = await setUp();
  const first = await hold('one', 't');
  await hooks.resume('t', 'a', { id: 'a' });
  await first.result();
  const second = await hold('one', 't');
  // As its expiry does, a day before the id is forgotten if the retention time is short.
  const { bucket, key } = (await connection.openMesh(namespace)).runs.locate(first.workflowId);
  await bucket.purge(key);
  await Promise.all([hooks.resume('t', 'a', { id: 'a' }), hooks.resume('t', 'b')]);
  expect(await second.result()).toBe('b');
});

test.each([undefined, '1h'])('messages that race with timeouts are read or refused (keepFor %s)', async (keepFor) => {
  const { hooks, start } = await setUp();
  const handle = await start('rounds', 't', 25, 2);
  for (let index = 0; index < 25;) {
    await hooks.resume('t', index, { keepFor }).then(
      () => index++,
      (error) => expect([keepFor, error.name]).toEqual([undefined, 'HookNotFoundError']),
    );
  }
  expect(await handle.result()).toEqual(numbers(25));
});

describe('the token is freed, and what could wait is left for the next holder', () => {
  const ends: Record<string, (handle: WorkflowHandle) => Promise<unknown>> = {
    complete: (handle) => handle.signal(go).then(() => handle.result()),
    cancel: (handle) => handle.cancel().then(() => rejection(handle.result())),
    terminate: (handle) => handle.terminate(),
  };
  test.each(Object.keys(ends))('%s', async (end) => {
    const { hooks, start, hold, client, logs } = await setUp();
    const first = await hold('idle', 't');
    await hooks.resume('t', 'for this holder');
    await hooks.resume('t', 'for any', { keepFor: '1h' });
    await ends[end](first);
    expect(await (await start('one', 't')).result()).toBe('for any');
    if (end === 'complete') expect(logs.some(({ message }) => message.includes('never read'))).toBe(true);
    const mailboxes = mailboxesOf(client.core.openedMesh!);
    const read = async () => (await mailboxes.read('t', Promise.reject)).record;
    await vi.waitFor(async () => expect(await read()).toEqual({ token: 't', kept: [] }), PATIENT);
  });

  test('dispose', async () => {
    const { hooks, start, hold } = await setUp();
    const first = await hold('idle', 't', 1, true);
    for (const index of numbers(2)) await hooks.resume('t', index, { keepFor: '1h' });
    await first.signal(go);
    await vi.waitFor(() => expect(hooks.get('t')).rejects.toThrow(HookNotFoundError), PATIENT);
    expect(await (await start('one', 't')).result()).toBe(1);
  });
});

test('with no worker up, messages are taken, and a terminated holder takes none', async () => {
  const { hooks, hold, first, work } = await setUp();
  const [many, single, ended] = [await hold('collect', 'a', 2), await hold('one', 'b'), await hold('one', 'c')];
  await first.stop();
  await Promise.all([hooks.resume('a', 1), hooks.resume('a', 2, { keepFor: '1h' }), hooks.resume('b', 3)]);
  await expect(hooks.resume('b', 4)).rejects.toThrow(HookNotFoundError);
  await ended.terminate();
  await expect(hooks.resume('c', 5)).rejects.toThrow(HookNotFoundError);
  await expect(hooks.get('c')).rejects.toThrow(HookNotFoundError);
  await work();
  expect([await many.result(), await single.result()]).toEqual([[1, 2], 3]);
});

test('a hook goes through continue-as-new with no gap, and with its unread messages', async () => {
  const { hooks, hold } = await setUp();
  const handle = await hold('relay', 't', 30);
  await Promise.all(numbers(30).map((index) => hooks.resume('t', index, { keepFor: index % 3 ? undefined : '1h' })));
  expect(await handle.result()).toEqual(numbers(30));
});

test('a reset run holds its tokens again, and gets each later message once', async () => {
  const m = await setUp();
  const handle = await m.hold('collect', 't', 4);
  await vi.waitFor(async () => expect((await handle.fetchHistory()).events[3]?.type).toBe('hookClaimed'), PATIENT);
  await m.hooks.resume('t', 0);
  await m.hooks.resume('t', 1, { keepFor: '1h' });
  for (const eventId of ['last', 'first'] as const) {
    await handle.reset({ eventId });
    await held(m, handle, 't');
  }
  await m.hooks.resume('t', 2);
  await m.hooks.resume('t', 3);
  expect(await handle.result()).toEqual(numbers(4));

  const reopened = m.client.workflow.getHandle(handle.workflowId);
  await m.client.workflow
    .getHandle(handle.workflowId, handle.firstExecutionRunId)
    .reset({ eventId: 4, reapplySignals: false });
  await held(m, reopened, 't');
  for (const letter of 'abcd') await m.hooks.resume('t', letter);
  expect(await reopened.result()).toEqual([...'abcd']);
});

describe('a reset of a chain that takes one message in each run', () => {
  async function sendToEachRun(keepFor?: string) {
    const m = await setUp();
    const { workflowId } = await m.start('onePerRun', 't');
    const runIds: string[] = [];
    for (const letter of 'abc') {
      await vi.waitFor(async () => {
        const { runId } = await m.hooks.get('t');
        expect(runIds).not.toContain(runId);
        runIds.push(runId);
      }, PATIENT);
      await m.hooks.resume('t', letter, { keepFor });
    }
    const latest = m.client.workflow.getHandle(workflowId);
    expect(await latest.result()).toEqual([...'abc']);
    return { ...m, latest, runs: runIds.map((runId) => m.client.workflow.getHandle(workflowId, runId)) };
  }

  test.each([undefined, '1h'])('brings each later run its message, with keepFor %s', async (keepFor) => {
    const { latest, runs } = await sendToEachRun(keepFor);
    for (const eventId of ['first', 'last'] as const) {
      await runs[0].reset({ eventId });
      expect(await latest.result()).toEqual([...'abc']);
    }
  });

  test('is undone by a second reset, with no message doubled', async () => {
    const { latest, runs } = await sendToEachRun();
    for (const run of [runs[0], runs[2]]) {
      await run.reset({ eventId: 'first' });
      expect(await latest.result()).toEqual([...'abc']);
    }
  });

  test('passes on no message of a token that the code has ceased to read', async () => {
    const { latest, runs, first, worker } = await sendToEachRun();
    await first.stop();
    await worker({ workflows: { onePerRun: async (_, isLast) => isLast ?? wf.continueAsNew('t', true) } });
    await runs[0].reset({ eventId: 'first' });
    expect(await latest.result()).toBe(true);
    expect((await latest.fetchHistory()).events.map(({ type }) => type)).not.toContain('signaled');
  });
});

test('a workflow sends in order, though it does not wait, and hears of a refusal', async () => {
  const { start, hold } = await setUp();
  expect(await (await start('sendOne', 't')).result()).toBe('HookNotFoundError');
  const receiver = await hold('collect', 't', 3);
  await start('send', 't', numbers(3));
  expect(await receiver.result()).toEqual(numbers(3));
  await (await start('send', 't', ['a', 'b'], '1h')).result();
  expect(await (await start('collect', 't', 2)).result()).toEqual(['a', 'b']);
});

test('cancelling its scope disposes of a hook, and a run cannot hold a token twice', async () => {
  const handle = await (await setUp()).hold('scoped', 't');
  await handle.signal(go);
  expect(await handle.result()).toEqual(['CancelledFailure', 'HookConflictError', false]);
});

test('codecs cover messages and metadata, and a large message is removed once read', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const { hooks, hold, client } = await setUp({ dataConverter });
  const large = 'secret'.repeat(200_000);
  await hooks.resume('t', large, { keepFor: '1h' });
  const stored = async (pattern: string) => {
    const values = [];
    for await (const { value } of scanAll(mailboxesOf(client.core.openedMesh!).bucket, pattern)) values.push(value);
    return Buffer.concat(values);
  };
  expect((await stored('>')).length).toBeGreaterThan(large.length);
  const handle = await hold('collect', 't', 2);
  expect((await hooks.get('t')).metadata).toEqual({ count: 2 });
  for (const text of ['secret', 'count']) expect((await stored('>')).includes(text)).toBe(false);
  await hooks.resume('t', large);
  expect((await handle.result()).map((message: string) => message === large)).toEqual([true, true]);
  await vi.waitFor(async () => expect((await stored('blob.>')).length).toBe(0), PATIENT);
});

test('bad input is refused by name, and a token keeps only so many messages', async () => {
  const { client } = await mesh();
  const { hooks } = client;
  await expect(hooks.resume('', 1)).rejects.toThrow('The token must be a non-empty string');
  await expect(hooks.resume('t', 1, { keepFor: 'soon' })).rejects.toThrow('Invalid keepFor');
  await expect(hooks.resume('t', 1, { keepFor: '2 years' })).rejects.toThrow('at most 366 days');
  await expect(hooks.resume('t', 1, { expire: 1 } as any)).rejects.toThrow('no option "expire"');

  await hooks.resume('t', 0, { keepFor: '1h' });
  const mailboxes = mailboxesOf(client.core.openedMesh!);
  const box = await mailboxes.read('t', Promise.reject);
  box.record.kept = numbers(999).map((index) => ({ ...box.record.kept[0], id: `m${index}` }));
  await mailboxes.write(box, Promise.reject);
  await hooks.resume('t', 1_000, { keepFor: '1h' });
  await expect(hooks.resume('t', 1_001, { keepFor: '1h' })).rejects.toThrow(MailboxFullError);
});
