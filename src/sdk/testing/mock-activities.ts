import { AssertionError } from 'node:assert';
import { inspect, isDeepStrictEqual } from 'node:util';
import type { UntypedActivities } from '../../model/definitions';
import { Context } from '../activity/context';

type ArgsOf<F> = F extends (...args: infer Args) => unknown ? Args : never;
type ResultOf<F> = F extends (...args: any[]) => infer Result ? Awaited<Result> : never;
type Name<A> = keyof A & string;

/** By activity type: its result, an error to throw, or a function to run in its place. */
export type ActivityMocks<A> = {
  [Type in keyof A]?:
    ResultOf<A[Type]> | Error | ((...args: ArgsOf<A[Type]>) => ResultOf<A[Type]> | Promise<ResultOf<A[Type]>>);
};

/** One call that a workflow made, however often it was tried. */
export interface DispatchedActivity {
  activityType: string;
  args: unknown[];
  workflowId: string;
  attempts: number;
}

/** The exact arguments, or a test of them. */
type Expected<F> = ArgsOf<F> | ((...args: ArgsOf<F>) => boolean);

/** Stand-ins for activities, which remember what reached them. The assertions throw Node's `AssertionError`. */
export class MockedActivities<A> {
  /** For `Worker.create()`. */
  readonly activities: UntypedActivities;
  private readonly seen = new Map<string, DispatchedActivity>();

  /** @internal */
  constructor(mocks: ActivityMocks<A>) {
    const entries = Object.entries(mocks).map(([type, mock]) => [type, (...args: unknown[]) => this.call(mock, args)]);
    this.activities = Object.fromEntries(entries);
  }

  /** In the order in which they began. */
  dispatched(type?: Name<A>): DispatchedActivity[] {
    if (type !== undefined && !Object.hasOwn(this.activities, type)) {
      throw new TypeError(`Activity "${type}" is not mocked, so its calls are not seen. Add it to mockActivities().`);
    }
    return [...this.seen.values()].filter(({ activityType }) => activityType === (type ?? activityType));
  }

  /** Passes if some call matches. `expected` is the exact arguments, or a function that tests them. */
  assertDispatched<Type extends Name<A>>(type: Type, expected?: Expected<A[Type]>): void {
    this.check(this.count(type, expected) > 0, `${type} to be dispatched${describe(expected)}`);
  }

  /** Passes if exactly so many calls match. A call counts once, however often it was retried. */
  assertDispatchedTimes<Type extends Name<A>>(type: Type, times: number, expected?: Expected<A[Type]>): void {
    this.check(this.count(type, expected) === times, `${type} to be dispatched ${times} time(s)${describe(expected)}`);
  }

  /** Passes if no call matches. */
  assertNotDispatched<Type extends Name<A>>(type: Type, expected?: Expected<A[Type]>): void {
    this.check(this.count(type, expected) === 0, `${type} not to be dispatched${describe(expected)}`);
  }

  /** Passes if no activity was called. */
  assertNothingDispatched(): void {
    this.check(this.seen.size === 0, 'nothing to be dispatched');
  }

  private async call(mock: unknown, args: unknown[]): Promise<unknown> {
    const { activityType, activityId, workflowExecution, attempt, scheduledTimestampMs } = Context.current().info;
    const { workflowId, runId } = workflowExecution;
    const key = JSON.stringify([runId, activityId, activityType, scheduledTimestampMs]);
    this.seen.set(key, { activityType, args, workflowId, attempts: attempt });
    if (mock instanceof Error) throw mock;
    return typeof mock === 'function' ? mock(...args) : mock;
  }

  private count(type: Name<A>, expected: unknown): number {
    const matches = ({ args }: DispatchedActivity): boolean =>
      typeof expected === 'function' ? expected(...args) : expected === undefined || isDeepStrictEqual(args, expected);
    return this.dispatched(type).filter(matches).length;
  }

  private check(holds: boolean, expectation: string): void {
    if (holds) return;
    const calls = this.dispatched().map(({ activityType, args }) => `\n  ${activityType}(${list(args)})`);
    throw new AssertionError({ message: `Expected ${expectation}. Dispatched:${calls.join('') || ' nothing'}` });
  }
}

function list(args: unknown[]): string {
  return args.map((arg) => inspect(arg, { depth: 4, breakLength: Infinity })).join(', ');
}

function describe(expected: unknown): string {
  if (expected === undefined) return '';
  return Array.isArray(expected) ? ` with (${list(expected)})` : ' with arguments that pass the test';
}

/**
 * Makes stand-ins for activities, each from a result, an error to throw, or a function.
 *
 * @example
 * const mocks = mockActivities<typeof activities>({ charge: 'receipt-1' });
 * // Run a worker with `activities: mocks.activities`, and then:
 * mocks.assertDispatched('charge', [42]);
 */
export function mockActivities<A = UntypedActivities>(mocks: NoInfer<ActivityMocks<A>>): MockedActivities<A> {
  return new MockedActivities<A>(mocks);
}
