import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectNats } from '@nats-io/transport-node';
import { ApplicationFailure, TerminatedFailure, TimeoutFailure } from 'jetmesh';
import { activityInfo } from 'jetmesh/activity';
import { Calls, CallTimeoutError } from 'jetmesh/call';
import { AesGcmCodec } from 'jetmesh/common';
import { describe, expect, test, vi } from 'vitest';
import { latch, rejection, useServer } from '../../support/mesh';
import { callsOn, callsWithSkipping, counter, PATIENT } from './support';

const mesh = useServer();
const setUp = async () => callsOn((await mesh()).client);
const FOREVER = { id: 'x', ttl: 'infinity' };

test('a call goes to the function of its topic, wherever that is, and waits for it to connect', async () => {
  const { address, namespace, client } = await mesh();
  const { connect } = callsOn(client);
  const caller = new Calls({ address, namespace });
  const early = caller.call('a.* >é', [1n, new Date(5), undefined]);
  await connect('a.* >é', (...args) => args);
  await connect('nothing', () => {});
  expect(await early).toEqual([1n, new Date(5), undefined]);
  expect(await caller.call('nothing')).toBeUndefined();
  await caller.close();
});

test('a function is tried three times, or as it says, and its caller gets its own error', async () => {
  const { calls, connect } = await callsWithSkipping();
  const failUntil = (last: number) => {
    const { attempt } = activityInfo();
    if (attempt < last) throw new RangeError(`Attempt ${attempt}`);
    return attempt;
  };
  await connect('plain', failUntil);
  await connect('patient', failUntil, { retry: { maximumAttempts: 5, initialInterval: '1m' } });
  const forever = { timeout: 'infinity' };
  expect([await calls.call('plain', [3]), await calls.call('patient', [5], forever)]).toEqual([3, 5]);
  const error = await rejection(calls.call('plain', [4]));
  expect(error).toBeInstanceOf(ApplicationFailure);
  expect(error).toMatchObject({ type: 'RangeError', message: 'Attempt 3' });
});

test('a caller that times out leaves the call going, and an attempt has a timeout of its own', async () => {
  const { calls, connect } = await setUp();
  const [next, gate] = [counter(), latch()];
  await connect('slow', async () => (await gate.opened, next()));
  await connect('hung', () => gate.opened, { startToCloseTimeout: 20, retry: { maximumAttempts: 1 } });
  await calls.start('slow', [], FOREVER);
  const error = await rejection(calls.call('slow', [], { ...FOREVER, timeout: 50 }));
  expect(error).toBeInstanceOf(CallTimeoutError);
  expect(error.message).toMatch('had no result after 50 ms');
  await expect(calls.call('hung')).rejects.toThrow(TimeoutFailure);
  gate.open();
  expect(await calls.call('slow', [], FOREVER)).toBe(1);
});

test('a topic is a task queue: any NATS client starts a call, and a throttle holds it back', async () => {
  const { address, namespace, client } = await mesh();
  const { calls, connect } = callsOn(client);
  await connect('double', (number) => 2 * number);
  const nats = await connectNats({ servers: address });
  const body = { workflowType: 'call:double', workflowId: 'raw', args: [21] };
  await nats.request(`jetmesh.${namespace}.start.call:double`, JSON.stringify(body), PATIENT);
  await nats.close();
  expect(await vi.waitFor(() => client.workflow.result('raw'), PATIENT)).toBe(42);

  await client.quorum.throttle({ taskQueue: 'call:double', pause: true });
  await expect(calls.call('double', [1], { ...FOREVER, timeout: 300 })).rejects.toThrow(CallTimeoutError);
  await client.quorum.unthrottle({ taskQueue: 'call:double' });
  expect(await calls.call('double', [1], FOREVER)).toBe(2);
});

describe('the cache', () => {
  test('is by topic and id, needs no worker for a hit, and lasts until a flush', async () => {
    const { calls, connect } = await setUp();
    const next = counter();
    const first = await connect('a', next);
    await connect('a:b', next);
    expect(await calls.call('a', ['one'], { id: 'b:c', ttl: 'infinity' })).toBe(1);
    expect(await calls.call('a:b', [], { id: 'c', ttl: '1h' })).toBe(2);
    expect(await calls.call('a', [], { id: 'other', ttl: '1h' })).toBe(3);
    await first.disconnect();
    expect(await calls.call('a', ['two'], { id: 'b:c' })).toBe(1);

    expect([await calls.flush('a', 'b:c'), await calls.flush('a', 'b:c')]).toEqual([true, false]);
    await connect('a', next);
    expect(await calls.call('a', [], { id: 'b:c', ttl: '1h' })).toBe(4);
    expect(await calls.call('a', [], { id: 'b:c', ttl: '1h', flush: true })).toBe(5);
    expect(await calls.call('a', [], { id: 'b:c' })).toBe(5);
  });

  test('counts its ttl from the return, and "infinity" outlasts the retention time', async () => {
    const { calls, connect, env } = await callsWithSkipping();
    const next = counter();
    const connected = await connect('f', next);
    const options = { id: 'day', ttl: '1 day' };
    await connected.disconnect();
    await calls.start('f', [], options);
    await env.sleep('12h');
    await connect('f', next);
    expect([await calls.call('f', [], options), await calls.call('f', [], FOREVER)]).toEqual([1, 2]);
    await env.sleep('23h');
    expect(await calls.call('f', [], options)).toBe(1);
    await env.sleep('2h');
    expect(await calls.call('f', [], options)).toBe(3);
    await env.sleep('1 year');
    expect(await calls.call('f', [], FOREVER)).toBe(2);
  });

  test('gives nothing past its ttl, though no worker is up to end it', async () => {
    const { calls, connect } = await setUp();
    const next = counter();
    const connected = await connect('f', next);
    expect(await calls.call('f', [], { id: 'x', ttl: 700 })).toBe(1);
    await connected.disconnect();
    await sleep(700);
    const handles = await Promise.all([1, 2, 3].map(() => calls.start('f', [], FOREVER)));
    await connect('f', next);
    expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual([2, 2, 2]);
  });

  test('shares a failure among those who wait, and keeps neither that nor a result with no ttl', async () => {
    const { calls, connect } = await setUp();
    const [next, gate] = [counter(), latch()];
    await connect('f', async () => {
      const count = next();
      await gate.opened;
      if (count === 1) throw ApplicationFailure.nonRetryable('Down');
      return count;
    });
    const handles = await Promise.all([1, 2].map(() => calls.start('f', [], FOREVER)));
    gate.open();
    for (const handle of handles) expect((await rejection(handle.result())).cause.message).toBe('Down');
    expect([await calls.call('f', [], { id: 'x' }), await calls.call('f', [], { id: 'x' })]).toEqual([2, 3]);
  });

  test('a caller whose call is flushed starts over, and one whose call is terminated is told', async () => {
    const { calls, connect } = await setUp();
    const gate = latch();
    let count = 0;
    await connect('f', async () => (await Promise.all([++count, gate.opened]))[0]);
    const flushed = calls.call('f', [], FOREVER);
    await vi.waitUntil(() => count === 1, PATIENT);
    await calls.flush('f', 'x');
    await vi.waitUntil(() => count === 2, PATIENT);
    const terminated = rejection(calls.call('f', [], { id: 'y' }));
    await vi.waitUntil(() => count === 3, PATIENT);
    await calls.getHandle('f', 'y').terminate();
    expect(await terminated).toBeInstanceOf(TerminatedFailure);
    gate.open();
    expect(await flushed).toBe(2);

    const racing = await Promise.all(
      Array.from({ length: 10 }, () => calls.call('f', [], { ...FOREVER, flush: true })),
    );
    expect(Math.min(...racing)).toBeGreaterThan(3);
  });

  test("goes through the client's codecs", async () => {
    const payloadCodecs = [new AesGcmCodec({ keys: { k: Buffer.alloc(32, 1) }, currentKeyId: 'k' })];
    const { address, namespace, client } = await mesh({ dataConverter: { payloadCodecs } });
    const { calls, connect } = callsOn(client);
    await connect('f', counter());
    expect([await calls.call('f', [], FOREVER), await calls.call('f', [], FOREVER)]).toEqual([1, 1]);
    const keyless = new Calls({ address, namespace });
    await expect(keyless.call('f', [], FOREVER)).rejects.toThrow(/encoding/i);
    await keyless.close();
  });
});

test('bad input is refused by name, and starts nothing', async () => {
  const { calls, connect, client } = await setUp();
  const f = counter();
  const cron = (options: object) => calls.cron('f', [], { id: 'x', ...options });
  await connect('f', f);
  const refusals: [() => Promise<unknown>, string][] = [
    [() => calls.call(''), 'The topic must be'],
    [() => calls.call('f', 'text' as any), 'must be an array'],
    [() => calls.call('f', [], { id: 7 as any }), 'The id must be'],
    [() => calls.call('f', [], { ttl: '1h' }), 'needs an id'],
    [() => calls.call('f', [], { id: 'x', ttl: 'forever' }), "ttl (or 'infinity')"],
    [() => calls.call('f', [], { id: 'x', ttl: 0 }), 'longer than 0'],
    [() => calls.call('f', [], { tll: 1 } as any), 'no option "tll"'],
    [() => calls.start('f', [], { timeout: 1 } as any), 'no option "timeout"'],
    [() => connect('f', f), 'connected here already'],
    [() => connect('g', {} as any), 'needs a function'],
    [() => connect('g', f, { retry: { maximumAttempts: -1 } }), 'maximumAttempts'],
    [() => connect('g', f, { durable: true, retry: {} }), 'has no retry'],
    [() => connect('g', f, { taskQueue: 'q' } as any), 'no option "taskQueue"'],
    [() => connect('g', f, { retries: 1 } as any), 'retries'],
    [() => cron({}), 'either interval'],
    [() => cron({ interval: '1s', expression: '* * * * *' }), 'either interval'],
    [() => cron({ interval: '* * * * *' }), 'Invalid interval'],
    [() => cron({ expression: '61 * * * *' }), 'cannot be used'],
    [() => cron({ expression: 'TZ=UTC * * * * *', timezone: 'Asia/Tokyo' }), 'names the zone UTC'],
    [() => cron({ expression: '0 0 30 2 *' }), 'no future time'],
    [() => cron({ expression: '* * * * *', timezone: 'Mars/Olympus' }), 'Mars/Olympus'],
    [() => cron({ interval: 1, maxCycles: 0 }), 'maxCycles'],
    [() => cron({ interval: 1, id: undefined }), 'The id must be'],
  ];
  for (const [attempt, message] of refusals) await expect(attempt(), message).rejects.toThrow(message);
  expect((await client.workflow.count()).count).toBe(0);
  await connect('g', f);
  await connect(':'.repeat(100), f);
  expect(await calls.call(':'.repeat(100), [], { id: 'i'.repeat(690) })).toBe(1);
});
