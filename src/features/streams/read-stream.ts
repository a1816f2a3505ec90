import { whenAborted } from '../../access/call-limits';
import type { Call, ClientCore } from '../../access/core';
import { toServiceError } from '../../access/errors';
import { findRun, type FoundRun, notFound, readJournal } from '../../access/lookup';
import { Watcher } from '../../access/watcher';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { readSwitch } from '../../base/switches';
import type { Target } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { StreamEntry, StreamPosition } from './chunks';
import { writeToStreams } from './from-workflow';
import { type Cursor, cursorAfter, type Page, START, StreamLog } from './stream-log';

const MAX_PAGES_AT_ONCE = 16;

/** Where the reading of an output stream begins, and when it ends. */
export interface ReadStreamOptions {
  /** The index to begin at, in the run that the handle means. A negative one counts back from the end. 0 by default. */
  startIndex?: number;
  /** Resumes right after an entry that was read before, whichever run it was of. */
  after?: StreamPosition;
  /** False reads what is there now, and ends. True by default. */
  wait?: boolean;
  /** Ends the reading with its reason. */
  signal?: AbortSignal;
}

const checkOptions = knownOptions('readStream()', ['startIndex', 'after', 'wait', 'signal']);

export function readStream(
  core: ClientCore,
  target: Target,
  followRuns: boolean,
  name: string,
  options: ReadStreamOptions,
): AsyncIterableIterator<StreamEntry> {
  checkName(target.workflowId, 'workflowId');
  checkName(name, "The stream's name");
  checkOptions(options);
  const { after, startIndex = 0 } = options;
  if (!Number.isSafeInteger(startIndex))
    throw new ValueError(`startIndex must be a whole number, but is ${show(startIndex)}.`);
  if (after === undefined) return readRuns(core, target, followRuns, name, startIndex, options);
  if (options.startIndex !== undefined) throw new TypeError('readStream() takes startIndex or after, not both.');
  if (typeof after?.runId !== 'string' || !Number.isSafeInteger(after.index) || after.index < 0)
    throw new TypeError(`after must be an entry, or its runId and index, but is ${show(after)}.`);
  return readRuns(core, { ...target, runId: after.runId }, followRuns, name, after.index + 1, options);
}

async function* readRuns(
  core: ClientCore,
  target: Target,
  followRuns: boolean,
  name: string,
  startIndex: number,
  options: ReadStreamOptions,
): AsyncGenerator<StreamEntry> {
  for (;;) {
    options.signal?.throwIfAborted();
    const reader = await core.call((call) => Reader.open(call, target, name, options));
    let nextRunId: string | undefined;
    try {
      await core.call(() => reader.seek(startIndex));
      // Only a wait for the next entries keeps the process alive.
      for (let entries; (entries = await core.call(() => reader.next()));) {
        for (const entry of entries) {
          options.signal?.throwIfAborted();
          yield entry;
        }
      }
      nextRunId = reader.nextRunId;
    } catch (error) {
      throw options.signal?.aborted ? options.signal.reason : toServiceError(error);
    } finally {
      reader.close();
    }
    if (!followRuns || !nextRunId) return;
    [target, startIndex] = [{ workflowId: target.workflowId, runId: nextRunId }, 0];
  }
}

/** Reads one stream of one run. It holds a few pages at most, however slow its user is. */
class Reader {
  private readonly watcher: Watcher;
  private readonly call: Call;
  private readonly log: StreamLog;
  private readonly stops: (() => void)[];
  private readonly workflowId: string;
  private run: Run;
  private cursor: Cursor = START;
  private startIndex = 0;
  private window = 1;
  /** How many pages there are, as far as notices have told. */
  private announced = 0;
  /** True if the stream has not been read to its end since the run was last read. */
  private mayHaveMore = true;
  private mustLookAtRun = true;

  static async open(call: Call, target: Target, name: string, options: ReadStreamOptions): Promise<Reader> {
    return new Reader(call, await findRun(call, target), name, options);
  }

  private constructor(
    call: Call,
    found: FoundRun,
    name: string,
    private readonly options: ReadStreamOptions,
  ) {
    const { taskQueue, runId } = (this.run = found.run);
    this.workflowId = found.head.workflowId;
    const isOfRun = (notice: { kind: string; runId: string }): boolean =>
      notice.kind === 'closed' && notice.runId === runId;
    const watcher = (this.watcher = new Watcher(call.mesh, this.workflowId, isOfRun));
    this.call = readSwitch(options.wait, true) === false ? call : { ...call, storeRetry: watcher.storeRetry };
    this.log = new StreamLog(call.mesh, this.call.storeRetry, { taskQueue, runId, name });
    this.stops = [
      () => watcher.close(),
      this.log.notices.listen(({ pages }) => {
        if (pages > this.announced) this.announced = pages;
        watcher.interrupt();
      }),
    ];
    if (options.signal) this.stops.push(whenAborted(options.signal, () => watcher.interrupt()));
  }

  get nextRunId(): string | undefined {
    return this.run.nextRunId;
  }

  async seek(index: number): Promise<void> {
    await this.lookAtRun();
    this.startIndex = index < 0 ? Math.max(0, (await this.log.seek(START)).entries + index) : index;
    if (this.startIndex > 0) this.cursor = await this.log.seek(START, this.startIndex);
  }

  /** Undefined at the end. */
  async next(): Promise<StreamEntry[] | undefined> {
    const { watcher, options } = this;
    const { awaitClose = (wait) => wait } = this.call;
    for (;;) {
      options.signal?.throwIfAborted();
      if (this.mayHaveMore || this.cursor.page < this.announced) {
        const entries = await this.readPages();
        if (entries.length > 0) return entries;
      } else if (this.mustLookAtRun) await this.lookAtRun();
      else if (this.run.status !== 'RUNNING' || readSwitch(options.wait, true) === false) return this.checkEnd();
      else this.mustLookAtRun = (await awaitClose(watcher.nextUnlessInterrupted())) !== undefined;
    }
  }

  close(): void {
    for (const stop of this.stops) stop();
  }

  /** A stream that is removed while it is read must not seem to have ended. */
  private async checkEnd(): Promise<undefined> {
    if (this.cursor.page === 0 || (await this.log.read(this.cursor.page - 1))) return undefined;
    throw notFound({ workflowId: this.workflowId, runId: this.run.runId });
  }

  /** The run is read before the stream's end, so that if the run has closed, the end that is found is final. */
  private async lookAtRun(): Promise<void> {
    const { mesh, storeRetry } = this.call;
    const { workflowId } = this;
    const { head, run } = await findRun(this.call, { workflowId, runId: this.run.runId });
    if (run.streamSeq && head.unsettled?.includes(run.runId)) {
      // The run's owner may have died between closing the run and copying its last chunks.
      await writeToStreams(mesh, storeRetry, run, await readJournal(this.call, workflowId, run));
    }
    this.run = run;
    this.mustLookAtRun = false;
    this.mayHaveMore = true;
  }

  private async readPages(): Promise<StreamEntry[]> {
    const { log, cursor } = this;
    const length = Math.min(this.mayHaveMore ? this.window : this.announced - cursor.page, MAX_PAGES_AT_ONCE);
    const pages = await Promise.all(Array.from({ length }, (_, offset) => log.read(cursor.page + offset)));
    let entries: StreamEntry[] = [];
    for (const page of pages) {
      if (!page) {
        // A notice was wrong, or the run is being removed.
        if (this.announced > this.cursor.page && !this.mayHaveMore) this.announced = this.cursor.page;
        this.mayHaveMore = false;
        this.window = 1;
        return entries;
      }
      entries = entries.concat(await this.entriesOf(page));
      this.cursor = cursorAfter(this.cursor.page, page);
      if (page.blob) return entries;
    }
    this.window = Math.min(2 * this.window, MAX_PAGES_AT_ONCE);
    return entries;
  }

  private async entriesOf(page: Page): Promise<StreamEntry[]> {
    const { converter } = this.call;
    const { runId } = this.run;
    const { step, attempt } = page;
    const first = Math.max(this.cursor.entries, this.startIndex);
    if (first >= page.entries) return [];
    const items = await converter.decode((await this.log.itemsOf(page)).slice(first - this.cursor.entries));
    return items.map(({ value }, offset): StreamEntry => {
      const index = first + offset;
      if (!value) return { type: 'retry', runId, index, step: step!, attempt: attempt! };
      const chunk = { type: 'chunk', runId, index, value: converter.fromStored(value) } as const;
      return step === undefined ? chunk : { ...chunk, step, attempt };
    });
  }
}
