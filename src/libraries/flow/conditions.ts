import { connect } from 'node:net';
import { type Duration, msToNumber } from '../../sdk/common';
import { checkFunction, checkOptions } from './checks';
import { show } from './show';

/** The answer of a run condition, with more to say than true or false. */
export interface Readiness {
  ready: boolean;
  /** Why the step may not run yet. It is given to `onSkip`, and shown by `describe()`. */
  reason?: string;
  /** When to ask again. By default after a quarter of the time waited so far, between 1 s and 1 minute. */
  retryAfter?: Duration;
}

/** Says whether a step may run now. `waitedMs` counts from the moment the flow reached the step. */
export type RunCondition<S = unknown> = (
  state: S,
  step: { waitedMs: number },
) => boolean | Readiness | Promise<boolean | Readiness>;

/**
 * A condition that does not read the state. It is generic, so that beside a user's condition in `all()` the type of the
 * state is still inferred from that condition.
 */
export type ForAnyState = <S>(...args: Parameters<RunCondition<S>>) => ReturnType<RunCondition>;

interface Evaluation extends Readiness {
  reason: string;
  retryAfter: number;
}

const MIN_RETRY_MS = 50;

export function defaultRetryMs(waitedMs: number): number {
  return Math.min(Math.max(waitedMs / 4, 1_000), 60_000);
}

export async function evaluate<S>(
  condition: RunCondition<S>,
  state: S,
  step: { waitedMs: number },
): Promise<Evaluation> {
  const answer = await condition(state, step);
  const readiness = typeof answer === 'boolean' ? { ready: answer } : answer;
  if (typeof readiness?.ready !== 'boolean') {
    throw new TypeError(`A run condition must return a boolean or { ready }, but returned ${show(answer)}.`);
  }
  const { ready, reason = 'The run condition does not hold', retryAfter = defaultRetryMs(step.waitedMs) } = readiness;
  return { ready, reason, retryAfter: Math.max(MIN_RETRY_MS, msToNumber(retryAfter, 'retryAfter')) };
}

const always: ForAnyState = () => true;

/** Holds once the flow has waited this long at the step. */
function afterDelay(delay: Duration): ForAnyState {
  const delayMs = msToNumber(delay, 'delay');
  return (_, { waitedMs }) =>
    waitedMs >= delayMs || {
      ready: false,
      reason: `Waiting for ${delayMs} ms to pass`,
      retryAfter: delayMs - waitedMs,
    };
}

/** Holds if the node that is about to run the step can open a TCP connection to the host, by default within 2 s. */
function whenConnected(target: { host: string; port: number; timeout?: Duration }): ForAnyState {
  const { host, port, timeout = '2s' } = target ?? {};
  if (typeof host !== 'string' || host === '' || !Number.isInteger(port) || port < 1 || port > 65_535) {
    throw new TypeError(`whenConnected() needs { host, port }, but got ${show(target)}.`);
  }
  checkOptions(target, [], ['host', 'port', 'timeout']);
  const timeoutMs = msToNumber(timeout, 'timeout');
  return () =>
    new Promise((resolve) => {
      const socket = connect({ host, port, timeout: timeoutMs });
      const end = (trouble?: string): void => {
        socket.destroy();
        resolve(trouble === undefined || { ready: false, reason: `Cannot reach ${host}:${port}: ${trouble}` });
      };
      socket.once('connect', () => end());
      socket.once('timeout', () => end('no answer'));
      socket.on('error', (error: NodeJS.ErrnoException) => end(error.code ?? error.message));
    });
}

/** Holds if every condition holds. Evaluates them in order, and stops at the first that does not. */
function all<S>(...each: RunCondition<S>[]): RunCondition<S> {
  for (const condition of each) checkFunction(condition, 'Each condition of all()');
  return async (state, step) => {
    for (const condition of each) {
      const evaluation = await evaluate(condition, state, step);
      if (!evaluation.ready) return evaluation;
    }
    return true;
  };
}

/** Holds if any condition holds. Evaluates them in order, and goes on to the next even if a condition throws. */
function any<S>(...each: [RunCondition<S>, ...RunCondition<S>[]]): RunCondition<S> {
  if (each.length === 0) throw new TypeError('any() needs a condition, or it could never hold.');
  for (const condition of each) checkFunction(condition, 'Each condition of any()');
  return async (state, step) => {
    const evaluations: Evaluation[] = [];
    const errors: unknown[] = [];
    for (const condition of each) {
      const evaluation = await evaluate(condition, state, step).catch((error: unknown) => void errors.push(error));
      if (evaluation?.ready) return true;
      if (evaluation) evaluations.push(evaluation);
    }
    if (errors.length > 0) throw errors[0];
    const retryAfter = Math.min(...evaluations.map((evaluation) => evaluation.retryAfter));
    return { ready: false, reason: evaluations.map((evaluation) => evaluation.reason).join('; '), retryAfter };
  };
}

/** Holds if the condition does not. */
function not<S>(condition: RunCondition<S>): RunCondition<S> {
  checkFunction(condition, 'The condition of not()');
  return async (state, step) => !(await evaluate(condition, state, step)).ready;
}

/** Ready-made values for a step's `runWhen`, modelled on those of Endura. */
export const conditions = { always, afterDelay, whenConnected, all, any, not };
