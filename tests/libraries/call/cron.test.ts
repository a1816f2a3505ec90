import { ApplicationFailure } from 'jetmesh';
import { once } from 'jetmesh/call';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection } from '../../support/mesh';
import { callsWithSkipping } from './support';

const MINUTE = 60_000;

async function setUp() {
  const parts = await callsWithSkipping();
  const { env, client } = parts;
  const times: number[] = [];
  const fromMs = await env.currentTimeMs();
  return {
    ...parts,
    times,
    tick: async () => void times.push(await env.currentTimeMs()),
    minutes: () => times.map((atMs) => Math.floor((atMs - fromMs) / MINUTE)),
    ended: (id: string) => client.workflow.result(`cron:f:${id}`),
  };
}

test('an interval counts from the end of a cycle, after a delay and up to a limit', async () => {
  const { calls, connect, tick, minutes, ended } = await setUp();
  await connect('f', async (length) => (await once(tick), wf.sleep(length)), { durable: true });
  expect(await calls.cron('f', ['30m'], { id: 'x', interval: '1h', delay: '10m', maxCycles: 3 })).toBe(true);
  expect(await calls.cron('f', ['1m'], { id: 'x', interval: '1s' })).toBe(false);
  expect(await ended('x')).toBe(3);
  expect(minutes()).toEqual([10, 100, 190]);
});

test('the limit holds across the runs of a long cron, whose history stays short', async () => {
  const { calls, connect, tick, minutes, ended, client } = await setUp();
  await connect('f', tick);
  await calls.cron('f', [], { id: 'x', interval: '1 day', maxCycles: 205 });
  expect(await ended('x')).toBe(205);
  expect(minutes().map((at) => Math.floor(at / 1440))).toEqual(Array.from({ length: 205 }, (_, day) => day));
  expect((await client.workflow.getHandle('cron:f:x').describe()).historyLength).toBeLessThan(60);
});

test('an expression fires in its time zone, and what an outage missed is run once', async () => {
  const { calls, connect, tick, times, env } = await setUp();
  const first = await connect('f', tick);
  await calls.cron('f', [], { id: 'x', expression: '30 9 * * *', timezone: 'Asia/Kolkata' });
  await env.sleep('3 days');
  expect(times.map((atMs) => new Date(atMs).toISOString().slice(11, 16))).toEqual(['04:00', '04:00', '04:00']);
  await first.disconnect();
  await env.sleep('10 days');
  await connect('f', tick);
  await env.sleep('2 days');
  expect(times).toHaveLength(3 + 1 + 2);
});

test('an expression has the dialect of schedules', async () => {
  const { calls, connect, tick, times, ended } = await setUp();
  await connect('f', tick);
  await calls.cron('f', [], { id: 'x', expression: 'CRON_TZ=Asia/Kolkata 30/30 9 * * * # daily', maxCycles: 1 });
  await ended('x');
  expect(new Date(times[0]).toISOString().slice(11, 16)).toBe('04:00');
  await calls.cron('f', [], { id: 'y', expression: '@every 1h', maxCycles: 2 });
  expect(await ended('y')).toBe(2);
});

test('interrupt stops a cron and frees its id', async () => {
  const { calls, connect, tick, minutes, env } = await setUp();
  await connect('f', tick);
  await calls.cron('f', [], { id: 'x', interval: '1h' });
  await env.sleep('90m');
  const stops = [await calls.interrupt('f', 'x'), await calls.interrupt('f', 'x'), await calls.interrupt('f', 'none')];
  expect(stops).toEqual([true, false, false]);
  await env.sleep('1 day');
  expect(minutes()).toEqual([0, 60]);
  expect(await calls.cron('f', [], { id: 'x', interval: '1h' })).toBe(true);
});

test('a failed cycle is logged and the next runs, unless stopOnFailure is set', async () => {
  const { calls, connect, logs, ended } = await setUp();
  await connect('f', () => Promise.reject(ApplicationFailure.nonRetryable('Down')));
  await calls.cron('f', [], { id: 'on', interval: '1h', maxCycles: 2 });
  await calls.cron('f', [], { id: 'off', interval: '1h', stopOnFailure: true });
  expect((await rejection(ended('off'))).cause.message).toBe('Down');
  expect(await ended('on')).toBe(2);
  expect(logs.filter(({ message }) => /^Cycle \d of a cron failed/.test(message))).toHaveLength(2);
});
