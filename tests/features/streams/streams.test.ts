import { randomBytes } from 'node:crypto';
import { activityInfo, cancelled, getStream as getActivityStream, postpone } from 'jetmesh/activity';
import { AesGcmCodec } from 'jetmesh/common';
import { MockActivityEnvironment, TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import {
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  getStream,
  getWritable,
  proxyLocalActivities,
  setHandler,
  sleep,
} from 'jetmesh/workflow';
import { describe, expect, test } from 'vitest';
import { all, range } from '../../support/lists';
import { latch, rejection } from '../../support/mesh';
import { call, eventually, pauseOf, useScenes } from '../../support/scene';
import { storedMessages } from '../../support/stored';
import { RETRY, shown, standing, storedPages, take } from './support';

const { scenario, replayed } = useScenes();
const local = () => proxyLocalActivities({ startToCloseTimeout: '1m', retry: { initialInterval: 5 } });
const KINDS = { dispatched: () => call(), local };

function told() {
  let isTold = false;
  setHandler(defineSignal('go'), () => void (isTold = true));
  return condition(() => isTold);
}

/** Awaits none of its writes. */
async function say(...values: unknown[]) {
  for (const value of values) void getActivityStream().write(value);
}

describe('writing and reading', () => {
  replayed('code and steps write in order, once each, and a reader ends with the run', async ({ launch }) => {
    async function main() {
      const stream = getStream();
      void stream.write('first');
      void getStream('other. *>').write(new Date(5));
      await call().say('a', 'b');
      await stream.write(undefined);
      await local().say('c');
      await told();
      void stream.write('last');
    }
    const handle = await launch(main, { activities: { say } });
    const reader = handle.readStream();
    const runId = handle.firstExecutionRunId;
    const live = await take(reader, 5);
    expect(live).toEqual([
      { type: 'chunk', runId, index: 0, value: 'first' },
      { type: 'chunk', runId, index: 1, value: 'a', step: 1, attempt: 1 },
      { type: 'chunk', runId, index: 2, value: 'b', step: 1, attempt: 1 },
      { type: 'chunk', runId, index: 3, value: undefined },
      { type: 'chunk', runId, index: 4, value: 'c', step: 2, attempt: 1 },
    ]);
    expect(await all(handle.readStream('default', { wait: false }))).toEqual(live);
    const rest = all(reader);
    await handle.signal('go');
    expect(shown(await rest)).toEqual(['last']);
    expect(await all(handle.readStream())).toEqual([...live, ...(await rest)]);
    expect(shown(await all(handle.readStream('other. *>')))).toEqual([new Date(5)]);
    expect(await all(handle.readStream('never written'))).toEqual([]);
  });

  scenario('a reader resumes at any index, in the middle of a page too', async ({ launch }) => {
    async function main() {
      for (const size of [1, 7, 1, 1, 12, 3, 5]) await call().count(size);
    }
    let next = 0;
    const handle = await launch(main, { activities: { count: (size) => say(...range(size, (next += size) - size)) } });
    const entries = await all(handle.readStream());
    expect(shown(entries)).toEqual(range(30));
    const starts = range(64, -32);
    const read = await Promise.all(starts.map((startIndex) => all(handle.readStream('default', { startIndex }))));
    expect(read).toEqual(starts.map((startIndex) => entries.slice(startIndex)));
    expect(await all(handle.readStream('default', { after: entries[10] }))).toEqual(entries.slice(11));
  });

  scenario('steps on several workers share one order, with no gap', async ({ launch, worker }) => {
    async function count(name: number) {
      for (const index of range(25)) await getStream().write([name, index]);
    }
    await worker({ activities: { count }, maxConcurrentActivityTaskExecutions: 3 });
    async function main() {
      const steps = range(6).map((name) => call().count(name));
      for (const index of range(25))
        await getStream()
          .write([6, index])
          .then(() => sleep(1));
      await Promise.all(steps);
    }
    const handle = await launch(main, { activities: { count }, maxConcurrentActivityTaskExecutions: 3 });
    const [one, two] = await Promise.all([all(handle.readStream()), all(handle.readStream())]);
    expect(one.map(({ index }) => index)).toEqual(range(175));
    expect(two).toEqual(one);
    for (const name of range(7))
      expect(shown(one).flatMap(([writer, index]) => (writer === name ? index : []))).toEqual(range(25));
  });

  scenario('a reader follows continue-as-new, unless it is told not to', async ({ launch, client }) => {
    async function main(round = 0) {
      if (round !== 1) for (const part of 'ab') void getStream().write(`${round}${part}`);
      if (round < 2) await continueAsNew(round + 1);
    }
    const handle = await launch(main);
    const entries = await all(handle.readStream());
    expect(entries.map((it) => [it.index, shown([it])[0]].join())).toEqual(['0,0a', '1,0b', '0,2a', '1,2b']);
    const latest = client.workflow.getHandle(handle.workflowId);
    expect(shown(await all(latest.readStream()))).toEqual(['2a', '2b']);
    expect(shown(await all(latest.readStream('default', { after: entries[0] })))).toEqual(['0b', '2a', '2b']);
    const first = client.workflow.getHandle(handle.workflowId, handle.firstExecutionRunId, { followRuns: false });
    expect(shown(await all(first.readStream()))).toEqual(['0a', '0b']);
  });

  scenario('a reset run does not write again what came before its reset point', async ({ launch }) => {
    async function main() {
      void getStream().write('before');
      await call().say('step');
      void getStream().write('after');
      await told();
    }
    const handle = await launch(main, { activities: { say } });
    const reader = handle.readStream();
    await take(reader, 3);
    const runId = await handle.reset({ eventId: 'last', reason: 'test' });
    expect(await take(reader, 1)).toEqual([{ type: 'chunk', runId, index: 0, value: 'after' }]);
    await reader.return!();
  });

  scenario('writes may be added to the code of a run that is under way', async ({ worker, start }) => {
    const old = await worker({ workflows: { main: async () => (void getStream().write('old'), told()) } });
    const handle = await start('main');
    await take(handle.readStream(), 1);
    await old.stop();
    async function main() {
      for (const value of ['added', 'old']) void getStream().write(value);
      await told();
      void getStream().write('new');
    }
    await worker({ workflows: { main } });
    await handle.signal('go');
    expect(shown(await all(handle.readStream()))).toEqual(['old', 'new']);
  });

  scenario('a turn that is not stored writes nothing', async ({ launch }) => {
    const handle = await launch(async () => {
      void getStream().write('doomed');
      throw new Error('A bug');
    });
    await pauseOf(handle);
    const entries = all(handle.readStream());
    await handle.terminate();
    expect(await entries).toEqual([]);
  });

  scenario('a signal ends a wait with its reason', async ({ launch }) => {
    const handle = await launch(async () => (void getStream().write(1), told()));
    const leaving = new AbortController();
    const reader = handle.readStream('default', { signal: leaving.signal });
    await take(reader, 1);
    const waiting = rejection(reader.next());
    await handle.describe();
    leaving.abort(new Error('Gone'));
    expect((await waiting).message).toBe('Gone');
  });

  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  scenario(
    'codecs cover chunks of any size',
    async (scene) => {
      const large = `secret${'x'.repeat(1_500_000)}`;
      async function main() {
        for (const value of ['secret one', large]) void getStream().write(value);
        await call().tell();
      }
      const handle = await scene.launch(main, { activities: { tell: () => say('secret two', large, 'secret three') } });
      expect(shown(await all(handle.readStream()))).toEqual(['secret one', large, 'secret two', large, 'secret three']);
      expect((await storedPages(scene)).length).toBeGreaterThan(10);
      expect((await storedMessages(scene)).filter(({ data }) => data.includes('secret'))).toEqual([]);
    },
    { dataConverter },
  );
});

describe('a step that is tried again', () => {
  for (const [kind, proxy] of Object.entries(KINDS)) {
    scenario(`withdraws its own earlier chunks, and no others (${kind})`, async ({ launch }) => {
      async function flaky() {
        const { attempt } = activityInfo();
        if (attempt !== 2) await say(`${attempt}a`, `${attempt}b`);
        if (attempt < 3) throw new Error('Not yet');
      }
      async function main() {
        await proxy().say('kept');
        await proxy().flaky();
      }
      const entries = await all((await launch(main, { activities: { say, flaky } })).readStream());
      expect(shown(entries)).toEqual(['kept', '1a', '1b', RETRY, '3a', '3b']);
      expect(entries[3]).toMatchObject({ index: 3, step: 2, attempt: 3 });
      expect(standing(entries)).toEqual(['kept', '3a', '3b']);
    });
  }

  scenario('withdraws them after postponing itself, under the same attempt number', async ({ launch }) => {
    let calls = 0;
    async function later() {
      await say(++calls);
      if (calls === 1) postpone(5);
    }
    const entries = await all((await launch(() => call().later(), { activities: { later } })).readStream());
    expect(shown(entries)).toEqual([1, RETRY, 2]);
    expect(entries.map(({ attempt }) => attempt)).toEqual([1, 1, 1]);
  });

  scenario('goes on where it stopped with resume()', async ({ launch }) => {
    const found: unknown[] = [];
    async function count() {
      const { attempt } = activityInfo();
      const stream = getStream<string>();
      const { count = 0, last } = attempt === 2 ? ({} as any) : await stream.resume();
      found.push([count, last]);
      for (const index of range(2, count)) void stream.write(`${attempt}:${index}`);
      if (attempt < 4) throw new Error('Not yet');
    }
    const main = () => Promise.all([call().count(), call().say('other')]);
    const entries = await all((await launch(main, { activities: { count, say } })).readStream());
    expect(found).toEqual([
      [0, undefined],
      [0, undefined],
      [2, '2:1'],
      [4, '3:3'],
    ]);
    expect(standing(entries).filter((it) => it !== 'other')).toEqual(['2:0', '2:1', '3:2', '3:3', '4:4', '4:5']);
    expect(standing(entries)).toContain('other');
  });

  scenario('shuts out an attempt that has timed out and still writes', async ({ launch }) => {
    const [retried, refused] = [latch(), latch<any>()];
    async function slow() {
      const stream = getStream();
      await stream.write(activityInfo().attempt);
      if (activityInfo().attempt > 1) return (retried.open(), void (await refused.opened));
      await retried.opened;
      refused.open(await rejection(stream.write('zombie')));
    }
    const handle = await launch(() => call({ startToCloseTimeout: '2s' }).slow(), { activities: { slow } });
    expect(shown(await all(handle.readStream()))).toEqual([1, RETRY, 2]);
    expect((await refused.opened).type).toBe('StreamClosed');
  });
});

describe('the end of a stream', () => {
  scenario('terminating ends readers, and the step can write no more', async ({ launch }) => {
    const refused = latch<any>();
    async function hang() {
      await getStream().write('begun');
      await cancelled().catch(() => {});
      refused.open(await rejection(getStream().write('late')));
    }
    const handle = await launch(() => call().hang(), { activities: { hang } });
    const reader = handle.readStream();
    await take(reader, 1);
    await handle.terminate();
    expect(await all(reader)).toEqual([]);
    expect((await refused.opened).type).toBe('StreamClosed');
    expect(shown(await all(handle.readStream()))).toEqual(['begun']);
  });

  const WRITERS = {
    code: async () => getStream().write('x'),
    'a step': () => call().say('x'),
    'a local step': () => local().say('x'),
    'a failed attempt of a local step': () => local().sayOnce(),
  };
  async function sayOnce() {
    if (activityInfo().attempt === 1) throw (await say('x'), new Error('Again'));
  }
  for (const [writer, main] of Object.entries(WRITERS)) {
    // At the usual retention, a run that knows of nothing outside its record just lets that lapse.
    scenario(`a stream written by ${writer} makes its run arrange an expiry`, async (scene) => {
      await scene.run(main, { activities: { say, sayOnce } });
      const isExpiry = ({ subject }) => subject.includes('.alarm.expire.');
      await eventually(async () => (await storedMessages(scene)).some(isExpiry), 10_000);
    });
  }

  scenario('streams expire with their run', async (scene) => {
    const main = async () => (await getStream('a').write('x'.repeat(300_000)), await call().say(1), told());
    const handle = await scene.launch(main, { activities: { say }, namespaceOptions: { retention: 300 } });
    await take(handle.readStream(), 1);
    expect((await storedPages(scene)).length).toBeGreaterThan(3);
    await handle.signal('go');
    await eventually(async () => (await storedPages(scene)).length === 0);
    await eventually(() =>
      all(handle.readStream()).then(
        () => false,
        (error) => error.name === 'WorkflowNotFoundError',
      ),
    );
  });

  scenario('deleting a run removes its streams, and a reader is not told that it has read them all', async (scene) => {
    async function count() {
      for (const index of range(40)) await getStream().write(index);
    }
    const handle = await scene.launch(() => call().count(), { activities: { count } });
    await handle.result();
    const reader = handle.readStream();
    await take(reader, 1);
    await handle.delete();
    await eventually(async () => (await storedPages(scene)).length === 0);
    expect((await rejection(all(reader))).name).toBe('WorkflowNotFoundError');
  });

  scenario('a run that writes nothing stores nothing for streams, even if it is read', async (scene) => {
    const handle = await scene.launch(() => call().echo(), { activities: { echo: async () => 1 } });
    expect(await all(handle.readStream())).toEqual([]);
    const stored = await storedMessages(scene);
    expect(stored.some(({ subject }) => subject.includes(handle.workflowId))).toBe(true);
    expect(stored.filter(({ subject, data }) => /stream|hasRemains/.test(`${subject}${data}`))).toEqual([]);
  });
});

describe('bad input', () => {
  scenario('a full stream fails its step for good, and keeps what it has', async ({ launch }) => {
    const fill = (bytes: number) => say(new Uint8Array(bytes));
    async function main() {
      await call().fill(2 << 20);
      await call().fill(63 << 20);
    }
    const handle = await launch(main, { activities: { fill } });
    const { cause } = (await rejection(handle.result())).cause;
    expect(cause).toMatchObject({ type: 'StreamFull', nonRetryable: true });
    expect(cause.message).toMatch(/'default' is full.*continue as new/);
    expect(await all(handle.readStream())).toHaveLength(1);
  });

  scenario('one writer cannot have streams without number', async ({ launch, start }) => {
    const many = async () => range(101).forEach((name) => void getStream(`s${name}`).write(name));
    const handle = await launch(many, { workflows: { step: () => call().many() }, activities: { many } });
    expect((await rejection(handle.result())).cause.type).toBe('TooManyStreams');
    expect((await rejection((await start('step')).result())).cause.cause.type).toBe('TooManyStreams');
  });

  scenario('mistakes are named', async ({ launch, client }) => {
    async function main() {
      const stream = getStream();
      setHandler(defineQuery('write'), () => void stream.write(1));
      await told();
      await call().late();
    }
    const late = async () => (await say(1), getStream().resume());
    const handle = await launch(main, { activities: { late } });
    expect((await rejection(handle.query('write'))).message).toMatch(/query handler may not change/);
    await handle.signal('go');
    expect((await rejection(handle.result())).cause.cause.message).toMatch(/resume\(\).*before its first write/);

    expect(() => getStream()).toThrow(/Outside an activity, getStream\(\) may only be used in a running workflow/);
    expect(() => handle.readStream('')).toThrow(/name must be a non-empty string/);
    expect(() => handle.readStream('a', { startIndex: 0.5 })).toThrow(/startIndex must be a whole number/);
    expect(() => handle.readStream('a', { after: 3 as any })).toThrow(/after must be an entry/);
    expect(() => handle.readStream('a', { from: 3 } as any)).toThrow(/no option "from"/);
    expect((await rejection(all(client.workflow.getHandle('nobody').readStream()))).name).toBe('WorkflowNotFoundError');
  });
});

describe('in tests', () => {
  test('a mock activity environment emits chunks', async () => {
    const chunks: unknown[] = [];
    await new MockActivityEnvironment().on('chunk', (...args) => chunks.push(args)).run(say, 'a');
    expect(chunks).toEqual([['a', 'default']]);
  });

  test('time skips while a reader waits', async ({ onTestFinished }) => {
    const env = await TestWorkflowEnvironment.createTimeSkipping();
    onTestFinished(() => env.teardown());
    async function main() {
      await call().say('now');
      await sleep('30 days');
      void getStream().write('later');
    }
    const options = { connection: env.nativeConnection, taskQueue: 'q', workflows: { main }, activities: { say } };
    const entries = await (
      await Worker.create(options)
    ).runUntil(async () =>
      all((await env.client.workflow.start(main, { taskQueue: 'q', workflowId: 'w' })).readStream()),
    );
    expect(shown(entries)).toEqual(['now', 'later']);
  });
});

describe('web streams', () => {
  replayed('what code and steps write to a WritableStream is the body of a Response', async ({ launch }) => {
    async function pipe() {
      await new Response('piped ').body!.pipeTo(getWritable());
      const writer = getWritable().getWriter();
      for (const digit of range(10)) void writer.write(String(digit));
    }
    async function main() {
      const writer = getWritable().getWriter();
      await writer.write('é ');
      await call().pipe();
      void writer.write({ at: new Date(0) });
    }
    const handle = await launch(main, { activities: { pipe } });
    expect(await new Response(handle.getReadable()).text()).toBe(
      'é piped 0123456789{"at":"1970-01-01T00:00:00.000Z"}\n',
    );
    expect(await all(handle.getReadable('default', { as: 'values', startIndex: -1 }))).toEqual([{ at: new Date(0) }]);
  });

  scenario('withdrawn chunks are left out, or fail a stream that has given them', async ({ launch }) => {
    const mayFail = latch();
    async function flaky() {
      const { attempt } = activityInfo();
      await getActivityStream().write(`attempt ${attempt}`);
      await mayFail.opened;
      if (attempt === 1) throw new Error('once');
    }
    const handle = await launch(() => call().flaky(), { activities: { flaky } });
    const controller = new AbortController();
    const [strict, lenient, cancelling, aborting] = [
      {},
      { onRetry: 'continue' as const },
      {},
      { signal: controller.signal },
    ].map((options) => handle.getReadable(undefined, { ...options, as: 'values' }).getReader());
    for (const reader of [strict, lenient, cancelling, aborting]) expect((await reader.read()).value).toBe('attempt 1');

    const [cancelledRead, abortedRead] = [cancelling.read(), rejection(aborting.read())];
    await cancelling.cancel();
    controller.abort('left');
    expect([(await cancelledRead).done, await abortedRead]).toEqual([true, 'left']);

    mayFail.open();
    expect((await rejection(strict.read())).message).toMatch(/withdrawn chunks that this stream has already given/);
    expect((await lenient.read()).value).toBe('attempt 2');
    expect((await lenient.read()).done).toBe(true);
    expect(await new Response(handle.getReadable()).text()).toBe('attempt 2');
  });
});
