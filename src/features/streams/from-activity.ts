import { Sequencer } from '../../base/parallel';
import { show } from '../../base/show';
import { ApplicationFailure } from '../../model/failures';
import { sizeOf } from '../../model/values';
import type { Feature } from '../../node/feature';
import { FRESH_MS, isStillOpen } from '../../node/activities/admission';
import type { ActivityHost, AttemptExtension, ExtendedAttempt } from '../../node/activities/host';
import { OUTAGE_MS, retryStoreFor } from '../../storage/retries';
import { isDenial } from '../../storage/store';
import { type ActivityStreams, checkRoom, checkStreamCount, type StreamWriter } from './chunks';
import { bytesOf, type Cursor, type Item, START, StreamLog, takePage } from './stream-log';

const MAX_ENDS_KEPT = 10_000;

/**
 * What the attempts of one worker share. They append to a stream one at a time and tell each other where it ends, so
 * they compete only with other workers.
 */
interface Neighbours {
  turns: Sequencer;
  ends: Map<string, Cursor>;
}

const neighbours = new WeakMap<ActivityHost, Neighbours>();

/** The streams that one attempt of an activity has opened. */
class AttemptStreams implements AttemptExtension, ActivityStreams {
  private readonly streams = new Map<string, StepStream>();

  constructor(
    private readonly host: ActivityHost,
    private readonly author: ExtendedAttempt,
  ) {}

  open(name: string): StreamWriter {
    const { streams } = this;
    if (!streams.has(name)) {
      checkStreamCount(streams.size + 1);
      streams.set(name, new StepStream(this.host, this.author, name));
    }
    return streams.get(name)!;
  }

  async flush(): Promise<void> {
    const streams = [...this.streams.values()];
    const flushes = await Promise.allSettled(streams.map((stream) => stream.flush()));
    const failed = flushes.find((flush) => flush.status === 'rejected');
    if (failed || this.author.isOver()) await Promise.allSettled(streams.map((stream) => stream.tidy()));
    if (failed) throw failed.reason;
  }
}

/**
 * A stream as one attempt of an activity writes it.
 *
 * An attempt claims the stream for its activity and then appends a page. An earlier attempt that still runs must append
 * after that page, and any writer that finds another's page after its own reads the claim again. So once a retry has
 * written, no earlier attempt does.
 */
class StepStream implements StreamWriter {
  private readonly writerId: string;
  private readonly neighbours: Neighbours;
  private readonly key: string;
  private waiting: Item[] = [];
  /** The totals of all that was given to `write`. Limiting them also bounds `waiting`. */
  private readonly given = { entries: 0, bytes: 0 };
  /** Resolves when all that was asked for so far is stored. Once it has rejected, nothing more is written. */
  private stored: Promise<unknown> = Promise.resolve();
  private nextBatch: Promise<void> | undefined;
  private refusal: Promise<void> | undefined;
  private resuming: Promise<{ count: number; last: unknown }> | undefined;
  private end: Cursor | undefined;
  private seenOpenAt = -Infinity;

  constructor(
    private readonly host: ActivityHost,
    private readonly author: ExtendedAttempt,
    private readonly name: string,
  ) {
    this.writerId = host.mesh.random.token();
    this.key = `${author.task.runId} ${name}`;
    this.neighbours = neighbours.get(host) ?? { turns: new Sequencer(), ends: new Map() };
    neighbours.set(host, this.neighbours);
  }

  write(given: unknown): Promise<void> {
    const value = this.host.converter.toStored(given, 'value');
    // A dead letter that is tried again has no run whose stream could show the chunk.
    if (this.author.task.detachedFrom !== undefined) return Promise.resolve();
    if (this.refusal) return this.refusal;
    try {
      if (this.author.isOver()) throw this.superseded();
      checkRoom(this.name, ++this.given.entries, (this.given.bytes += sizeOf(value)));
    } catch (error) {
      // The error is not thrown, since the caller may be a timer that has outlived its attempt.
      return (this.refusal = this.enqueue(() => Promise.reject(error)));
    }
    this.waiting.push({ value });
    return (this.nextBatch ??= this.enqueue(() => this.storeWaiting()));
  }

  resume(): Promise<{ count: number; last: unknown }> {
    if (this.author.task.detachedFrom !== undefined) return Promise.resolve({ count: 0, last: undefined });
    if (this.given.entries > 0) {
      const message = `Call resume() of the stream ${show(this.name)} before its first write(), which starts afresh.`;
      throw ApplicationFailure.nonRetryable(message, 'IllegalStateError');
    }
    return (this.resuming ??= this.enqueue(() => this.takeOver()));
  }

  /** Rejects if any write has failed. */
  async flush(): Promise<void> {
    await this.stored;
  }

  /**
   * Removes the stream if its run has been removed. A write that was on its way at that time would otherwise be kept
   * for good.
   */
  async tidy(): Promise<void> {
    await this.stored.catch(() => {});
    const log = this.open();
    if (this.end && !(await log.readClaim(this.author.task.seq)).claim) await log.remove();
  }

  private enqueue<T>(work: () => Promise<T>): Promise<T> {
    const done = this.stored.then(work).catch((error: unknown) => {
      if (!isDenial(error)) throw error;
      const message = `This NATS login may not write the streams of task queue ${show(this.author.task.workflowQueue)}.`;
      throw new Error(`${message} Generate its permissions with streams: true.`, { cause: error });
    });
    // Nobody need await a write, since the attempt's end does.
    done.catch(() => void (this.refusal ??= done as Promise<never>));
    return (this.stored = done);
  }

  /** Each log gets a new retry policy with a full timeout, since an attempt may outlast many outages. */
  private open(): StreamLog {
    const { mesh } = this.host;
    const { workflowQueue: taskQueue, runId } = this.author.task;
    return new StreamLog(mesh, retryStoreFor(mesh.clock, OUTAGE_MS), { taskQueue, runId, name: this.name });
  }

  private async storeWaiting(): Promise<void> {
    const { waiting } = this;
    this.waiting = [];
    this.nextBatch = undefined;
    if (!this.end && (await this.claim(this.open())) !== undefined) waiting.unshift({});
    while (waiting.length > 0) await this.append(this.open(), await this.host.converter.encode(takePage(waiting)));
  }

  private async takeOver(): Promise<{ count: number; last: unknown }> {
    const { converter } = this.host;
    const log = this.open();
    const firstPage = await this.claim(log);
    if (firstPage === undefined) return { count: 0, last: undefined };
    // An empty page shuts out earlier attempts, so that the count stays true.
    await this.append(log, []);
    let count = 0;
    let last: Item | undefined;
    for (let number = firstPage; number < this.end!.page; number++) {
      const page = await log.read(number);
      if (!page) throw this.superseded();
      if (page.step !== this.author.task.seq) continue;
      for (last of await log.itemsOf(page)) count = last.value ? count + 1 : 0;
    }
    return { count, last: last && converter.fromStored((await converter.decode(last)).value) };
  }

  /** Resolves to the first page that an earlier attempt may have written, if there was one. */
  private async claim(log: StreamLog): Promise<number | undefined> {
    const { writerId, name } = this;
    const { task, attempt } = this.author;
    const end = await log.seek(this.neighbours.ends.get(this.key) ?? START);
    for (;;) {
      const { claim: earlier, revision } = await log.readClaim(task.seq);
      // An equal number may claim the stream: an attempt that was postponed, or whose task came twice, has the same
      // number as the one before it.
      if (earlier && earlier.attempt > attempt) throw this.superseded();
      await this.checkOpen();
      const claim = { workflowId: task.workflowId, name, attempt, writerId, firstPage: earlier?.firstPage ?? end.page };
      if (!(await log.writeClaim(task.seq, claim, revision))) continue;
      this.end = end;
      return earlier?.firstPage;
    }
  }

  private async append(log: StreamLog, items: Item[]): Promise<void> {
    const { writerId, name, key } = this;
    const { task, attempt } = this.author;
    await this.checkOpen();
    const bytes = bytesOf(items);
    checkRoom(name, this.end!.entries + items.length, this.end!.bytes + bytes);
    const contents = await log.pack(items);
    const { turns, ends } = this.neighbours;
    await turns.run(key, async () => {
      const own = this.end!;
      const heard = ends.get(key) ?? own;
      for (let end = heard.page > own.page ? heard : own; ; end = await log.seek(end)) {
        if (end !== own && (await log.readClaim(task.seq)).claim?.writerId !== writerId) throw this.superseded();
        const totals = { entries: end.entries + items.length, bytes: end.bytes + bytes, seq: end.seq };
        checkRoom(name, totals.entries, totals.bytes);
        const after = await log.append(end, { ...totals, writerId, step: task.seq, attempt, ...contents });
        if (!after) continue;
        if (ends.size >= MAX_ENDS_KEPT) ends.clear();
        return void ends.set(key, (this.end = after));
      }
    });
  }

  /**
   * Throws unless the run still waits for the activity. A process that was frozen or cut off may have missed the stop
   * notice, so the run is checked too.
   */
  private async checkOpen(): Promise<void> {
    const { host, author } = this;
    const now = host.mesh.clock.elapsed();
    if (author.isOver()) throw this.superseded();
    if (now - this.seenOpenAt < FRESH_MS) return;
    if (!(await isStillOpen(host, author.task))) throw this.superseded();
    this.seenOpenAt = now;
  }

  private superseded(): Error {
    return ApplicationFailure.retryable(
      `Attempt ${this.author.attempt} may no longer write to the stream ${show(this.name)}: it has ended, a later ` +
        'attempt has taken over, or the run no longer waits for the activity.',
      'StreamClosed',
    );
  }
}

export const activityStreams: Feature = {
  attemptExtensions: { streams: (host, attempt) => new AttemptStreams(host, attempt) },
};
