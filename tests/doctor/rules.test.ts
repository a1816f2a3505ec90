import { expect, test } from 'vitest';
import { checkNodes } from '../../src/doctor/nodes';
import { Notes } from '../../src/doctor/report';
import { checkAccount, checkClocks, checkStreams, checkVersions } from '../../src/doctor/server-rules';
import type { AccountLimits, StreamFacts } from '../../src/storage/server-facts';
import { startKey, taskQueueOfStartKey } from '../../src/storage/names';
import { isOffline } from '../../src/storage/nats/leader';

const NONE = Infinity;
const ACCOUNT = { bytes: 10, maxBytes: NONE, streams: 9, maxStreams: NONE, maxConsumers: NONE, maxAckPending: NONE };
const STREAM = { name: 's', isClustered: true, replicas: 3, offline: [], bytes: 10, maxBytes: NONE, dropsBy: [] };
const NODE = { id: 'n', identity: 'a', state: 'running', roles: ['workflows'], taskQueues: ['q'], nowMs: 1 };

type Check = (notes: Notes) => void;
const versions =
  (...all: string[]): Check =>
  (notes) =>
    checkVersions(notes, new Map(all.map((version, index) => [`n${index}`, version])));
const account =
  (changes: Partial<AccountLimits>): Check =>
  (notes) =>
    checkAccount(notes, { ...ACCOUNT, ...changes }, 16);
const stream =
  (changes: Partial<StreamFacts>): Check =>
  (notes) =>
    checkStreams(notes, [{ ...STREAM, ...changes } as StreamFacts]);
const clocks =
  (...leads: [number, number][]): Check =>
  (notes) =>
    checkClocks(
      notes,
      leads.map(([leastMs, mostMs], index) => [`n${index}`, { leastMs, mostMs }]),
    );
const nodes =
  (...all: object[]): Check =>
  (notes) =>
    checkNodes(notes, all.map((changes) => ({ ...NODE, ...changes })) as any);

test.each<[string, Check, RegExp?]>([
  ['a version with no known fault', versions('2.14.10', '2.14.10')],
  ['2.14.0', versions('2.14.0'), /^warning versions: .*leaks a timer; a slow replica/],
  ['2.14.3', versions('2.14.3'), /^warning versions: .*scheduler.*disable its bucket\.$/],
  ['2.14.4', versions('2.14.4'), /^warning versions: [^;]*scheduler[^;]*$/],
  ['mixed versions', versions('2.15.0-RC.1', '2.15.1'), /^warning versions: .*differ/],
  ['an account with no limits', account({})],
  ['just enough', account({ maxConsumers: 16, maxStreams: 13, maxBytes: 13 })],
  ['too few consumers', account({ maxConsumers: 15 }), /^fault limits: .*15 consumers/],
  ['no room for a queue', account({ maxStreams: 12, tier: 'R3' }), /^warning limits: .*R3 has 9 of its 12/],
  ['a cap on pending messages', account({ maxAckPending: 1_000 }), /^warning limits: .*1000 unack/],
  ['a nearly full account', account({ maxBytes: 12 }), /^warning room: .*83%/],
  ['a full account', account({ maxBytes: 10 }), /^fault room/],
  ['a sound stream', stream({})],
  ['one server', stream({ isClustered: false, replicas: 1 }), /^warning replicas: .*single server/],
  ['one replica on a cluster', stream({ replicas: 1 }), /^warning replicas: .*fewer than 3/],
  ['an offline replica', stream({ offline: ['n2'] }), /^warning replicas: .*n2/],
  ['memory storage', stream({ isInMemory: true }), /^warning streams: .*memory/],
  ['an age limit', stream({ dropsBy: ['max_age'] }), /^warning streams: .*max_age/],
  ['a full stream', stream({ maxBytes: 10 }), /^fault room: The stream s/],
  ['a slow answer', clocks([-5_000, 5_000], [-1, 1])],
  ['a slow clock', clocks([-3_100, -3_000]), /^warning clocks: .*this machine is 3.0 s.*n0/],
  ['clocks on either side', clocks([700, 710], [-710, -700]), /^warning clocks: .*n0 is 1.4 s.*n1/],
  ['zones of two queues', nodes({ timeZone: 'UTC' }, { timeZone: 'Asia/Tokyo', taskQueues: ['other'] })],
  ['zones of one queue', nodes({ timeZone: 'UTC' }, { timeZone: 'Asia/Tokyo' }), /^warning time-zones: .*Tokyo/],
  ['a silent node', nodes({ state: 'silent' }), /^warning nodes/],
])('%s', (_, check, expected) => {
  const notes = new Notes();
  check(notes);
  const lines = notes.findings.map(({ severity, check: name, message }) => `${severity} ${name}: ${message}`);
  expect(lines).toEqual(expected ? [expect.stringMatching(expected)] : []);
});

test('what a node of an older release does not say is skipped, not passed', () => {
  const notes = new Notes();
  nodes({ nowMs: undefined })(notes);
  expect(notes.toReport().skipped.map(({ check }) => check)).toEqual(['clocks', 'time-zones', 'nodes']);
});

test('a key of the start subject gives back the name of its task queue', () => {
  for (const name of ['orders', 'a.b', 'new pool', '100%', '.é\u2003*.'])
    expect(taskQueueOfStartKey(startKey(name))).toBe(name);
  for (const key of ['100%', '%41', '%FF']) expect(taskQueueOfStartKey(key)).toBeUndefined();
});

test.each([
  ['one that NATS calls offline', { offline: true }, 1, true],
  ['one that was just heard, and is behind', { active: 1e9, current: false }, 60, false],
  ['one that has been silent', { active: 6e9, current: true }, 60, true],
  ['one that a new leader has yet to hear', { active: 0, current: false }, 1, false],
  ['one that the leader has never heard', { active: 0, current: false }, 6, true],
])('a follower is offline or not: %s', (_, follower, ledForSeconds, expected) => {
  const at = (seconds: number) => new Date(seconds * 1_000).toISOString();
  expect(isOffline(follower, at(0), at(ledForSeconds))).toBe(expected);
});
