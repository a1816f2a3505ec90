import { every } from '../../base/clock';
import { type Duration, optionalMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions, positiveInteger } from '../../base/option-checks';
import { show } from '../../base/show';
import { afterCall, type Breaker, type BreakerLimits, type CallEnd, claimTrial, renewTrial } from '../../model/breaker';
import { ApplicationFailure } from '../../model/failures';
import { POSTPONED } from '../../model/postponement';
import { updateBreaker } from '../../storage/breakers';
import { Context } from './context';
import { postpone } from './postpone';

/** The options of `defineCircuitBreaker()`, and of a flow step's `circuitBreaker`. */
export interface CircuitBreakerOptions {
  /** All that use this name, on any node of the namespace, share one breaker. */
  name: string;
  /** How many failures in a row open the breaker. 5 by default. */
  failureThreshold?: number;
  /** How long the breaker stays open before one trial call. 30 s by default. */
  resetTimeout?: Duration;
  /** `wait`, the default, postpones the activity. `fail` ends it with a non-retryable failure of type `CircuitOpen`. */
  whenOpen?: 'wait' | 'fail';
}

/** What `defineCircuitBreaker()` gives. */
export interface CircuitBreaker {
  /** In an activity: calls `fn` if the breaker allows, and counts how it ends. */
  run<T>(fn: () => T): Promise<Awaited<T>>;
}

const MIN_WAIT_MS = 250;
/** The longest that a result waits for the breaker's record, so that a slow store does not time out finished work. */
const RECORD_WAIT_MS = 1_000;

const checkOptions = knownOptions('A circuit breaker', ['name', 'failureThreshold', 'resetTimeout', 'whenOpen']);

/**
 * Declares a circuit breaker whose state the whole mesh shares. While it is closed, it adds one read to each call. An
 * error or a timeout is a failure; a non-retryable `ApplicationFailure` is an answer, and so counts as a success.
 *
 * @example const bank = defineCircuitBreaker({ name: 'bank' }); // In an activity: await bank.run(() => charge(cents));
 */
export function defineCircuitBreaker(options: CircuitBreakerOptions): CircuitBreaker {
  checkOptions(options);
  const { whenOpen = 'wait' } = options;
  const name = checkName(options.name, "The circuit breaker's name");
  const limits: BreakerLimits = {
    failureThreshold: positiveInteger(options.failureThreshold, 'failureThreshold', 5),
    resetMs: optionalMs(options.resetTimeout, 'resetTimeout') ?? 30_000,
  };
  if (whenOpen !== 'wait' && whenOpen !== 'fail') {
    throw new ValueError(`whenOpen must be 'wait' or 'fail', but is ${show(whenOpen)}.`);
  }
  return { run: (fn) => new GuardedCall(Context.current(), name, limits).run(fn, whenOpen) };
}

class GuardedCall {
  private readonly id: string;

  constructor(
    private readonly context: Context,
    private readonly name: string,
    private readonly limits: BreakerLimits,
  ) {
    this.id = this.backend.random.token();
  }

  private get backend(): Context['client']['connection']['backend'] {
    return this.context.client.connection.backend;
  }

  async run<T>(fn: () => T, whenOpen: 'wait' | 'fail'): Promise<Awaited<T>> {
    const { context, id } = this;
    const seen = await this.update((breaker, nowMs, leaseMs) => claimTrial(breaker, id, nowMs, leaseMs));
    const isTrial = seen.trialId === id;
    if (seen.openUntilMs !== undefined && !isTrial) this.refuse(seen, whenOpen);

    const signal = context.cancellationSignal;
    const stopRenewing = isTrial ? this.keepLease() : undefined;
    let recorded: Promise<void> | undefined;
    const record = (end: CallEnd): Promise<void> => {
      stopRenewing?.();
      const isNews = isTrial || end === 'failure' || (end === 'success' && seen.failures > 0);
      return (recorded ??= isNews ? this.record(end) : Promise.resolve());
    };
    // A timeout is recorded as soon as the attempt is aborted, since a call that hangs would never return.
    const onAbort = (): void => void record(context.cancelReason === 'TIMED_OUT' ? 'failure' : 'unknown');
    try {
      signal.throwIfAborted();
      signal.addEventListener('abort', onAbort, { once: true });
      const result = await fn();
      await record('success');
      return result;
    } catch (error) {
      await record(signal.aborted ? 'unknown' : endOf(error));
      throw error;
    } finally {
      signal.removeEventListener('abort', onAbort);
    }
  }

  private refuse({ openUntilMs, trialId, failures }: Breaker, whenOpen: 'wait' | 'fail'): never {
    const message = `The circuit breaker "${this.name}" is open after ${failures} failures in a row`;
    if (whenOpen === 'fail') {
      throw ApplicationFailure.create({ message, type: 'CircuitOpen', nonRetryable: true, category: 'BENIGN' });
    }
    const { clock, random } = this.backend;
    const waitMs = Math.max(
      MIN_WAIT_MS,
      Math.min(openUntilMs! - clock.now(), trialId ? this.limits.resetMs : Infinity),
    );
    // The waits are spread out, so that few of the postponed activities come back while the trial call is running.
    postpone(waitMs * (1 + random.fraction() / 4), message);
  }

  private keepLease(): () => void {
    let renewal: Promise<unknown> | undefined;
    return every(this.backend.clock, this.context.client.core.openedMesh!.tasks.leaseMs / 3, () => {
      renewal ??= this.update((breaker, nowMs, leaseMs) => renewTrial(breaker, this.id, nowMs, leaseMs))
        .catch((error: unknown) =>
          this.context.log.warn(`The circuit breaker "${this.name}" could not extend its trial.`, { error }),
        )
        .finally(() => (renewal = undefined));
    });
  }

  private record(end: CallEnd): Promise<void> {
    return new Promise((resolve) => {
      const stopTimer = this.backend.clock.after(RECORD_WAIT_MS, resolve);
      void this.update((breaker, nowMs) => afterCall(breaker, { id: this.id, end }, this.limits, nowMs))
        .catch((error: unknown) =>
          this.context.log.warn(`The circuit breaker "${this.name}" missed a call.`, { error }),
        )
        .then(stopTimer)
        .then(resolve);
    });
  }

  private update(change: (breaker: Breaker, nowMs: number, leaseMs: number) => Breaker | undefined): Promise<Breaker> {
    return this.context.client.core.call((call) =>
      updateBreaker(call, this.name, (breaker, nowMs) => change(breaker, nowMs, call.mesh.tasks.leaseMs)),
    );
  }
}

function endOf(error: unknown): CallEnd {
  if (!(error instanceof ApplicationFailure)) return 'failure';
  if (error.type === POSTPONED || error.type === 'CircuitOpen') return 'unknown';
  return error.nonRetryable ? 'success' : 'failure';
}
