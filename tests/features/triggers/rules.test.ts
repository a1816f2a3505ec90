import { expect, test } from 'vitest';
import { Backlog } from '../../../src/features/triggers/backlog';
import { argumentOf, workflowIdOf } from '../../../src/features/triggers/message';
import { toRequest } from '../../../src/features/triggers/requests';
import { nextGroupSize, overlaps, refusalOf, resume, streamProblem } from '../../../src/features/triggers/rules';
import { compileTrigger } from '../../../src/features/triggers/spec';
import { defaultConverter } from '../../../src/payload/converter';

const DAY = 86_400_000;
const base = { name: 't', stream: 'S', taskQueue: 'q', workflowId: '{subject}', workflowType: 'w' };
const message = {
  sequence: 7,
  subject: 'shop.placed.42',
  headers: 'NATS/1.0\r\nOrder-Id: a:1\r\n\r\n',
  body: Buffer.from('{"order": {"id": 9, "price": 1.5}, "tags": ["x"], "none": ""}'),
  time: '',
};

test.each([
  ['{subject}', 'shop.placed.42'],
  ['order-{subject.3}', 'order-42'],
  ['{header.order-id}/{sequence}', 'a:1/7'],
  ['{body.order.id}-{body.tags.0}', '9-x'],
  ['always', 'always'],
])('the template %s gives %s', (template, id) => expect(workflowIdOf(template, message)).toBe(id));

test.each([
  ['{subject.4}', /needs \{subject.4\}, but the message lacks it/],
  ['{header.Order}', /lacks it/],
  ['{body.constructor.name}', /lacks it/],
  ['{body.order}', /neither text nor/],
  ['{body.order.price}', /below 2\^53/],
  ['{body.none}', /neither text nor/],
  ['{subject}'.repeat(80), /over the limit/],
])('the template %s gives no id', (template, error) => expect(() => workflowIdOf(template, message)).toThrow(error));

test.each([
  ['json', '[1]', [1]],
  ['json', '', null],
  ['text', '{', '{'],
  ['bytes', 'a', new Uint8Array([97])],
] as const)('as %s, the body %j is an argument', (format, text, value) =>
  expect(argumentOf({ body: Buffer.from(text) }, format)).toEqual(value),
);

test.each<[object, RegExp]>([
  [{ name: 'a.b' }, /name must be/],
  [{ stream: 'a.b' }, /stream must be/],
  [{ subject: 'a.>.b' }, /subject must be/],
  [{ workflowType: undefined }, /a workflowType, a signal or both/],
  [{ workflowId: '{id}' }, /names no part/],
  [{ workflowId: '{subject' }, /brace/],
  [{ workflowId: '{body.id}', body: 'text' }, /needs the body to be json/],
  [{ from: 0 }, /from must be/],
  [{ batchSize: 1_001 }, /batchSize must be/],
  [{ debounce: 0 }, /debounce must be/],
  [{ maxWait: '1s' }, /maxWait needs/],
  [{ waitForRun: '1s' }, /waitForRun is only/],
  [{ signal: 's', workflowIdConflictPolicy: 'FAIL' }, /only for a trigger with no signal/],
  [{ filter: 'x' }, /no option "filter"/],
])('the options %j are refused', (options, error) =>
  expect(() => compileTrigger({ ...base, ...options })).toThrow(error),
);

test('a start and its signal are in the trace of their message', () => {
  const trigger = { ...compileTrigger({ ...base, signal: 's' }), id: 'x', createdAtMs: 0 };
  const traced = { ...message, headers: 'NATS/1.0\r\ntraceparent: 00-a-b-01\r\n\r\n' };
  const { spec, signal } = toRequest(defaultConverter, trigger, [traced], {
    id: 'r',
    sentAtMs: 0,
    workflowId: 'w',
  }) as any;
  for (const { headers } of [spec, signal])
    expect(Object.values(defaultConverter.fromStoredMap(headers)!)).toEqual([{ traceparent: '00-a-b-01' }]);
});

const debounce = { debounceMs: 10, maxWaitMs: 25 };
const batch = { batchSize: 3, maxWaitMs: 25 };
test.each<[string, object, number[], number, number]>([
  ['without gathering, each goes alone', {}, [0, 0], 0, 1],
  ['a debounce waits for quiet', debounce, [0, 5], 14, 0],
  ['and ends with it', debounce, [0, 5], 15, 2],
  ['a backlog is split at its gaps', debounce, [0, 5, 15, 16], 16, 2],
  ['steady messages end at maxWait', debounce, [0, 9, 18, 24, 27], 27, 4],
  ['a batch waits to fill', batch, [0, 20], 24, 0],
  ['until maxWait', batch, [0, 20], 25, 2],
  ['a full one does not wait', batch, [0, 1, 2, 3], 3, 3],
  ['a debounced batch ends with quiet', { ...batch, ...debounce }, [0, 1], 11, 2],
])('%s', (_, gathering, times, readToMs, size) => {
  const waiting = times.map((atMs) => ({ atMs, bytes: 1 }));
  expect(nextGroupSize(waiting, gathering, readToMs)).toBe(size);
});

test('a batch is cut at a MiB, and a larger message goes alone', () => {
  const sizeOf = (...sizes: number[]) =>
    nextGroupSize(
      sizes.map((bytes) => ({ atMs: 0, bytes })),
      batch,
      0,
    );
  expect([sizeOf(500_000, 500_000, 500_000), sizeOf(2_000_000, 1)]).toEqual([2, 1]);
});

test.each<[string, object, number, number, object]>([
  ['within the retention, no receipt means not sent', {}, 5 * DAY, 7 * DAY, { done: 0, isInDoubt: false }],
  ['so it does for a day, whatever the retention', {}, DAY - 1, 1, { isInDoubt: false }],
  ['unless pages of receipts have expired', { olderReceipts: { newestMs: 100 } }, 5, 1, { isInDoubt: true }],
  ['later nothing is known', {}, 7 * DAY, 7 * DAY, { isInDoubt: true }],
  ['unless the run is older than the plan', { run: { startedAtMs: 99 } }, 9 * DAY, 1, { isInDoubt: false }],
  ['a receipt vouches for those before it', { receipts: [{ id: 'b' }] }, 9 * DAY, 1, { done: 2, isInDoubt: false }],
])('after a takeover, %s', (_, head, ageMs, retentionMs, expected) => {
  const times = { plannedAtMs: 100, nowMs: 100 + ageMs, retentionMs };
  expect(resume({ receipts: [], ...head } as any, ['a', 'b', 'c'], times)).toMatchObject(expected);
});

test.each<[object, any, boolean]>([
  [{}, undefined, false],
  [{}, 'alreadyStarted', true],
  [{ workflowIdReusePolicy: 'REJECT_DUPLICATE' }, 'alreadyStarted', false],
  [{ workflowIdReusePolicy: 'REJECT_DUPLICATE', signal: 's' }, 'alreadyStarted', true],
  [{ signal: 's' }, 'notFound', true],
])('with %j, is %s a dead letter? %s', (options, refused, isLetter) =>
  expect(refusalOf(compileTrigger({ ...base, ...options }), 'id', { refused }) !== undefined).toBe(isLetter),
);

const [EARLY, LATE] = ['2030-01-01T00:00:00Z', '2030-01-02T00:00:00Z'];
test.each<[string, object, string | undefined, RegExp]>([
  ['the same stream', {}, 'then', /^$/],
  ['one that has dropped the message', {}, undefined, /^$/],
  ['one restored from a snapshot', { created: LATE }, 'then', /^$/],
  ['one whose time of creation a restart has moved', { created: '2030-01-01T00:00:01Z' }, undefined, /^$/],
  ['a successor', { created: LATE }, undefined, /replaced/],
  ['one with another message there', {}, 'later', /replaced/],
  ['one that has lost its end', { lastSequence: 4 }, undefined, /lost messages/],
  ['a work queue', { retention: 'workqueue' }, 'then', /workqueue retention/],
])('reading on in %s', (_, changes, afterTime, problem) => {
  const facts = { created: EARLY, nowMs: 0, retention: 'limits', isInternal: false, firstSequence: 1, lastSequence: 9 };
  const position = { after: 5, afterTime: 'then', created: EARLY, checkedAtMs: Date.parse(EARLY) + 5_000 };
  expect(streamProblem(base, { ...facts, ...changes }, position, afterTime) ?? '').toMatch(problem);
});

test.each([
  ['a.*', '*.b', true],
  ['a.>', 'a.b.c', true],
  ['a.>', 'a', false],
  ['a.*', 'a.b.c', false],
  ['a.b', 'a.c', false],
])('%s and %s overlap: %s', (one, other, expected) => expect(overlaps(one, other)).toBe(expected));

const held = (sequence: number) => ({ ...message, sequence, atMs: 0, bytes: 1, readAt: 0 });

test('plans that were never acted on are withdrawn, in order', () => {
  const backlog = new Backlog({});
  for (const sequence of [1, 2, 3]) backlog.add('a', held(sequence));
  backlog.plan(1, 0, 50);
  backlog.add('a', held(4));
  expect(backlog.plan(1, 0, 60)).toEqual([]);
  backlog.sending.get('a')![0].isBegun = true;

  backlog.withdraw();

  expect(backlog.toRecord()).toEqual({ sending: [[50, [1]]], waiting: [2, 3, 4] });
});

test('a backlog that is full ends its debounces early', () => {
  const backlog = new Backlog(debounce);
  for (let sequence = 1; backlog.room > 0; sequence++) backlog.add('a', held(sequence));
  backlog.plan(1, 0, 50);
  expect([backlog.toRecord().sending, backlog.room]).toEqual([[[50, [5_000]]], 4_999]);
});
