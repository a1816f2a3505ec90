import assert from 'node:assert';
import {
  ActivityFailure,
  ApplicationFailure,
  CancelledFailure,
  ChildWorkflowFailure,
  DefaultFailureConverter,
  findCause,
  isCancellation,
  rootCause,
  ServerFailure,
  TemporalFailure,
  TerminatedFailure,
  TimeoutFailure,
} from 'jetmesh/common';
import { expect, test } from 'vitest';
import { Converter, defaultConverter } from '../../src/payload/converter';
import { pack, unpack } from '../../src/payload/wire';

const roundTrip = (error: unknown, converter = defaultConverter) =>
  converter.fromFailure(unpack(pack(converter.toFailure(error))));
const inActivity = (cause: Error) =>
  new ActivityFailure('Activity task failed', 'pay', '1', 'TIMEOUT', 'node-a', cause);

test('instanceof holds across two copies of the package, and subclasses stay distinct', async () => {
  // With its extension, the path leads to the source and not to the compiled file.
  const other = await import('../../src/model/failures.ts');
  class Declined extends ApplicationFailure {}
  expect(other.ApplicationFailure).not.toBe(ApplicationFailure);
  expect(new Declined('x')).toBeInstanceOf(other.ApplicationFailure);
  expect(new Declined('x')).toBeInstanceOf(other.TemporalFailure);
  expect(new Declined('x')).toBeInstanceOf(Declined);
  expect(new ApplicationFailure('x')).not.toBeInstanceOf(Declined);
  expect(new TerminatedFailure('x')).not.toBeInstanceOf(other.CancelledFailure);
  expect(null).not.toBeInstanceOf(TemporalFailure);
});

test.each([
  new ApplicationFailure('no', 'Declined', true, [1n, undefined], undefined, 5000, 'BENIGN'),
  inActivity(new CancelledFailure('stop')),
  new ChildWorkflowFailure('default', { workflowId: 'w', runId: 'r' }, 'ship', 'TIMEOUT', new TerminatedFailure('ops')),
  new TimeoutFailure('late', { page: 3 }, 'HEARTBEAT'),
  new CancelledFailure('stop', ['why']),
  new TerminatedFailure('ops'),
  new ServerFailure('down', true),
  new TemporalFailure('bare'),
])('$name is stored whole', (failure) => {
  const copy = roundTrip(failure);
  expect(copy.constructor).toBe(failure.constructor);
  expect(copy.name).toBe(failure.constructor.name);
  expect({ ...copy }).toStrictEqual({ ...failure });
  expect([copy.message, copy.stack, copy.cause]).toEqual([failure.message, failure.stack, failure.cause]);
});

test('an ordinary error becomes an ApplicationFailure, and as a cause a bare TemporalFailure', () => {
  class CardError extends Error {}
  const error = new CardError('no', { cause: new Error('inner') });
  expect(roundTrip(error)).toMatchObject({
    name: 'ApplicationFailure',
    message: 'no',
    type: 'CardError',
    nonRetryable: false,
    stack: error.stack,
  });
  expect(roundTrip(error).cause).toMatchObject({ name: 'TemporalFailure', message: 'inner' });
  expect(roundTrip('text')).toMatchObject({ name: 'ApplicationFailure', message: 'text' });
  const wrapped = roundTrip(ApplicationFailure.fromError(error, { nonRetryable: true, cause: error }));
  expect(wrapped).toMatchObject({
    type: 'CardError',
    nonRetryable: true,
    cause: { name: 'TemporalFailure', message: 'no' },
  });
  expect(rootCause(wrapped)).toBe('inner');
});

test('a failure is stored within bounds, whatever it holds', () => {
  const chain = Array.from({ length: 1000 }).reduce<Error>(
    (cause) => new TemporalFailure('x'.repeat(20_000), cause),
    new Error(),
  );
  expect(pack(defaultConverter.toFailure(chain)).length).toBeLessThan(1.1 * 2 ** 20);
  expect(roundTrip(chain).message).toMatch(/^x+\.\.\. \[truncated\]$/);
  expect(roundTrip(ApplicationFailure.nonRetryable('no', 'T', 1, { callback() {} }))).toMatchObject({
    nonRetryable: true,
    details: [1, expect.stringContaining('details[1].callback')],
  });
  expect(roundTrip(ApplicationFailure.create({ message: 'no', nextRetryDelay: 'soon' })).message).toMatch(
    /^no .*nextRetryDelay: 'soon'/,
  );
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(roundTrip(proxy).message).toContain('could not be read');
});

test('a failure converter that throws does not lose the failure', () => {
  const failureConverter = new DefaultFailureConverter();
  failureConverter.errorToFailure = () => {
    throw new Error('bug');
  };
  expect(roundTrip(new Error('real'), new Converter({ failureConverter })).message).toBe('real');
});

test('encodeCommonAttributes hides every message and stack of a chain', () => {
  const converter = new Converter({ failureConverter: new DefaultFailureConverter({ encodeCommonAttributes: true }) });
  const error = inActivity(ApplicationFailure.retryable('secret'));
  const stored = converter.toFailure(error);
  for (const link of [stored, stored.cause!])
    expect([link.message, link.stackTrace]).toEqual(['Encoded failure', undefined]);
  expect(converter.fromFailure(stored).cause).toMatchObject({ message: 'secret', stack: error.cause!.stack });
});

test('cause chains can be searched, circular ones too', () => {
  const inner = ApplicationFailure.retryable('no', 'Declined');
  const outer = inActivity(inner);
  Object.assign(inner, { cause: outer });
  expect(findCause(outer, ApplicationFailure)).toBe(inner);
  expect(findCause(outer, Error)).toBe(outer);
  expect(findCause(outer, (cause) => cause.message === 'no')).toBe(inner);
  expect(findCause(outer, TimeoutFailure)).toBeUndefined();
  expect(rootCause(roundTrip(outer))).toBe('no');
  const cancelled = new CancelledFailure('stop');
  expect([cancelled, inActivity(cancelled), inActivity(inActivity(cancelled)), outer].map(isCancellation)).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test('a cause that is data is not stored, and an error with no message shows its code', () => {
  const converter = new Converter({});
  expect(converter.toFailure(new Error('Declined', { cause: { card: '4242' } })).cause).toBeUndefined();
  const refused = Object.assign(new AggregateError([]), { code: 'ECONNREFUSED' });
  expect(converter.toFailure(new Error('fetch failed', { cause: refused })).cause!.message).toBe('ECONNREFUSED');
});

test.each([false, true])(
  'causes, codes and members survive, with encodeCommonAttributes %s',
  (encodeCommonAttributes) => {
    const converter = new Converter({ failureConverter: new DefaultFailureConverter({ encodeCommonAttributes }) });
    const refused = Object.assign(new RangeError('connect failed', { cause: 'no route' }), { code: 'ECONNREFUSED' });
    const thrown = new TypeError('fetch failed', {
      cause: Object.assign(new AggregateError([refused, 7]), { code: 61 }),
    });
    const expected = {
      type: 'TypeError',
      cause: {
        code: 61,
        errors: [{ type: 'RangeError', code: 'ECONNREFUSED', cause: { message: 'no route' } }, { message: '7' }],
      },
    };
    const once = roundTrip(thrown, converter);
    expect(once).toMatchObject(expected);
    expect(roundTrip(once, converter)).toMatchObject(expected);
    expect(roundTrip(ApplicationFailure.fromError(thrown), converter)).toMatchObject(expected);
    expect(JSON.stringify(converter.toFailure(refused)).includes('ECONNREFUSED')).toBe(!encodeCommonAttributes);
  },
);

test('cycles, getters that throw and huge aggregates are bounded', () => {
  const loop = new AggregateError([], 'loop');
  loop.errors.push(loop, new Error('member', { cause: loop }));
  loop.cause = loop;
  expect(defaultConverter.toFailure(loop).errors).toMatchObject([
    { message: 'member' },
    { message: '1 more of its errors are left out.' },
  ]);

  let tree = new Error('leaf');
  for (let depth = 0; depth < 500; depth++) tree = new AggregateError(Array(100).fill(tree), 'node');
  expect(JSON.stringify(defaultConverter.toFailure(tree)).match(/"message":"node"/g)).toHaveLength(64);

  const hostile = Object.defineProperty(new Error('kept'), 'cause', { get: () => assert.fail() });
  expect(roundTrip(hostile).message).toBe('kept');
  expect(roundTrip(Object.assign(new Error('invalid'), { errors: [{ path: 'a' }], code: {} }))).not.toHaveProperty(
    'errors',
  );
});
