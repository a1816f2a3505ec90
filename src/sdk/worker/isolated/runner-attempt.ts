import { inspect } from 'node:util';
import { deserialize, serialize } from 'node:v8';
import { CompleteAsyncError } from '../../../base/errors';
import { type Logger, loggerFrom, type LogMetadata } from '../../../base/logger';
import type { ActivityStreams } from '../../../features/streams/chunks';
import { ApplicationFailure, CancelledFailure } from '../../../model/failures';
import type { MetricSample } from '../../../model/metric-meter';
import type { StoredPayload } from '../../../model/values';
import type { ContextSource, Info, NodeClient } from '../../../node/activities/context';
import { storeActivityResult } from '../../../payload/activity-result';
import type { Converter } from '../../../payload/converter';
import { Context } from '../../activity/context';
import type { Outcome, ToRunner } from './protocol';
import type { Send } from './runner-link';

/** A loop that beats at every turn must not keep the worker busy reading. */
const HEARTBEAT_GAP_MS = 5;
/** Heartbeats are all sent until there have been this many, so that a short series arrives whole even if a block follows. */
const UNTHROTTLED_HEARTBEATS = 1_000;

/** What the attempts of one runner share. */
export interface RunnerHost {
  readonly send: Send;
  readonly converter: Converter;
  client(): NodeClient;
}

let lastRequestId = 0;

/** The runner's side of one attempt: it backs the activity's context with messages to the worker. */
export class RunnerAttempt implements ContextSource {
  readonly context: Context = new Context(this);
  private readonly requests = new Map<number, (outcome: Outcome) => void>();
  private heartbeats = 0;
  private beatSentAt = 0;
  private unsentBeat: { details: StoredPayload | undefined; timer: NodeJS.Timeout } | undefined;
  private isOver = false;

  constructor(
    private readonly host: RunnerHost,
    private readonly order: Extract<ToRunner, { kind: 'run' }>,
  ) {}

  /** Never rejects. */
  async run(fn: (...args: unknown[]) => unknown): Promise<void> {
    const { converter, send } = this.host;
    let outcome: Outcome | 'completesLater';
    try {
      const result = await this.context.enter(async () => fn(...converter.fromStoredList(this.order.args)));
      outcome = { result: await storeActivityResult(converter, result, () => void send({ kind: 'reading' })) };
    } catch (error) {
      const reason = this.context.cancelReason;
      // An AbortError would arrive as an ordinary failure, and no longer tell that the activity has given up.
      const gaveUp = reason && (error as Error | undefined)?.name === 'AbortError';
      const thrown = gaveUp ? new CancelledFailure(reason) : error;
      outcome = error instanceof CompleteAsyncError ? 'completesLater' : { failure: converter.toFailure(thrown) };
    }
    this.flushHeartbeat();
    this.isOver = true;
    send({ kind: 'end', outcome });
  }

  describe(): Info {
    const { info, heartbeatDetails } = this.order;
    return { ...info, heartbeatDetails: this.host.converter.fromStored(heartbeatDetails) };
  }

  heartbeat(given: unknown): void {
    if (this.isOver) return;
    const details = given === undefined ? this.unsentBeat?.details : this.host.converter.toStored(given, 'details');
    const timer = this.unsentBeat?.timer ?? setTimeout(() => this.flushHeartbeat(), HEARTBEAT_GAP_MS);
    this.unsentBeat = { details, timer };
    if (++this.heartbeats <= UNTHROTTLED_HEARTBEATS || performance.now() - this.beatSentAt >= HEARTBEAT_GAP_MS)
      this.flushHeartbeat();
  }

  flushHeartbeat(): void {
    if (!this.unsentBeat) return;
    const { details, timer } = this.unsentBeat;
    clearTimeout(timer);
    this.unsentBeat = undefined;
    this.beatSentAt = performance.now();
    this.host.send({ kind: 'heartbeat', details });
  }

  logger(): Logger {
    return loggerFrom((level, message, meta) => {
      // By then the runner may have another attempt, whose ids the worker would add.
      const { activityType, activityId, attempt, workflowType, workflowExecution } = this.order.info;
      const { workflowId, runId: workflowRunId } = workflowExecution;
      const ids = this.isOver ? { activityType, activityId, attempt, workflowType, workflowId, workflowRunId } : {};
      this.host.send({ kind: 'log', level, message: String(message), meta: { ...ids, ...toCloneable(meta) } });
    });
  }

  recordMetric(sample: MetricSample): void {
    // Later the runner may have another attempt, whose tags the worker would add.
    if (!this.isOver) this.host.send({ kind: 'metric', sample });
  }

  client(): NodeClient {
    return this.host.client();
  }

  /** Output streams are the only extension that an activity's code reaches. */
  extension(): ActivityStreams {
    return {
      open: (name) => ({
        write: (value) => this.askStream(name, this.host.converter.toStored(value, 'value')),
        resume: () => this.askStream(name, undefined),
      }),
    };
  }

  takeReply(id: number, outcome: Outcome): void {
    this.requests.get(id)?.(outcome);
    this.requests.delete(id);
  }

  private askStream<T>(name: string, value: StoredPayload | undefined): Promise<T> {
    const { converter, send } = this.host;
    const replied = new Promise<Outcome>((resolve) => {
      if (this.isOver) throw ApplicationFailure.retryable('The attempt has ended.', 'StreamClosed');
      this.requests.set(++lastRequestId, resolve);
      send({ kind: 'stream', id: lastRequestId, name, value });
    }).then((outcome) => {
      if ('failure' in outcome) throw converter.fromFailure(outcome.failure);
      return converter.fromStored<T>(outcome.result);
    });
    // Nobody need await a write, since the worker fails the attempt if one fails.
    replied.catch(() => {});
    return replied;
  }
}

/** A member that cannot be copied to another thread, such as a function, is passed as its description. */
function toCloneable(meta: LogMetadata = {}): LogMetadata {
  const copy = (value: unknown): unknown => {
    try {
      return deserialize(serialize(value));
    } catch {
      return inspect(value);
    }
  };
  return Object.fromEntries(Object.entries(meta ?? {}).map(([key, value]) => [key, copy(value)]));
}
