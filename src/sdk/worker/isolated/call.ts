import { CompleteAsyncError } from '../../../base/errors';
import type { ActivityStreams } from '../../../features/streams/chunks';
import { CancelledFailure } from '../../../model/failures';
import { unstorableResult } from '../../../payload/activity-result';
import type { Converter } from '../../../payload/converter';
import type { Context } from '../../activity/context';
import type { FromRunner, Outcome } from './protocol';
import type { Runner, RunnerListener } from './runner';

/** A retry may begin a second after a timeout, and must not find the attempt before it still running. */
const TIMEOUT_GRACE_MS = 500;

/** The worker's side of one attempt in a runner. It passes on what the activity does with its context. */
export class IsolatedCall implements RunnerListener {
  private resolve!: (result: unknown) => void;
  private reject!: (error: unknown) => void;
  private graceTimer: NodeJS.Timeout | undefined;
  /** A write fails its attempt even if nobody awaits it. */
  private writeError: { error: unknown } | undefined;

  constructor(
    private readonly runner: Runner,
    private readonly context: Context,
    private readonly converter: Converter,
    private readonly cancelGraceMs: number,
  ) {}

  async run(name: string, args: unknown[]): Promise<unknown> {
    const { runner, context, converter } = this;
    const signal = context.cancellationSignal;
    const onAbort = (): void => this.cancel();
    try {
      return await new Promise((resolve, reject) => {
        [this.resolve, this.reject] = [resolve, reject];
        runner.listener = this;
        runner.send({
          kind: 'run',
          name,
          args: converter.toStoredList(args, 'args'),
          info: { ...context.info, heartbeatDetails: undefined },
          heartbeatDetails: converter.toStored(context.info.heartbeatDetails, 'details'),
        });
        if (signal.aborted) this.cancel();
        else signal.addEventListener('abort', onAbort, { once: true });
      });
    } finally {
      runner.listener = undefined;
      clearTimeout(this.graceTimer);
      signal.removeEventListener('abort', onAbort);
    }
  }

  onCrash(failure: Error): void {
    this.reject(failure);
  }

  onMessage(message: FromRunner): void {
    const { context, converter } = this;
    try {
      if (message.kind === 'heartbeat') context.heartbeat(converter.fromStored(message.details));
      else if (message.kind === 'log') context.log.log(message.level, message.message, message.meta);
      else if (message.kind === 'metric') context.source.recordMetric(message.sample);
      else if (message.kind === 'stream') void this.useStream(message);
      else if (message.kind === 'reading') this.watchReading();
      else if (message.kind === 'end') this.end(message.outcome);
    } catch (error) {
      // The activity would have met this error itself, had it run here. It must not go on after its attempt has failed.
      this.reject(error);
      this.runner.kill();
    }
  }

  private end(outcome: Outcome | 'completesLater'): void {
    if (outcome === 'completesLater') this.reject(new CompleteAsyncError());
    else if ('failure' in outcome) this.reject(this.converter.fromFailure(outcome.failure));
    else if (this.writeError) this.reject(this.writeError.error);
    else this.resolve(this.converter.fromStored(outcome.result));
  }

  private watchReading(): void {
    this.context.source.beginReading?.().addEventListener('abort', () => {
      if (this.runner.listener !== this) return;
      this.reject(unstorableResult(new Error('The returned body did not end in time. Read it in the activity.')));
      this.runner.kill();
    });
  }

  private cancel(): void {
    const reason = this.context.cancelReason!;
    const graceMs = Math.min(this.cancelGraceMs, reason === 'TIMED_OUT' ? TIMEOUT_GRACE_MS : 2 ** 31 - 1);
    this.runner.send({ kind: 'cancel', reason });
    this.graceTimer = setTimeout(() => {
      this.reject(new CancelledFailure(reason));
      this.runner.kill();
      const message = `The activity was stopped by force, since it had not ended ${graceMs} ms after it was told to.`;
      this.context.log.warn(message, { reason });
    }, graceMs);
  }

  private async useStream({ id, name, value }: Extract<FromRunner, { kind: 'stream' }>): Promise<void> {
    const { context, converter } = this;
    let outcome: Outcome;
    try {
      const stream = (context.extension('streams') as ActivityStreams).open(name);
      const result = await (value ? stream.write(converter.fromStored(value)) : stream.resume());
      outcome = { result: converter.toStored(result, 'result') };
    } catch (error) {
      if (value) this.writeError ??= { error };
      outcome = { failure: converter.toFailure(error) };
    }
    this.runner.send({ kind: 'reply', id, outcome });
  }
}
