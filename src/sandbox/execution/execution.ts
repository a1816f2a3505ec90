import { join, sep } from 'node:path';
import { ambient } from '../../base/ambient';
import { type Command, type EventOf, isCommand, isNews, type Message, type RunEvent } from '../../engine/events';
import type { FeatureSpecFields } from '../../engine/feature-records';
import type { Emitted } from '../../model/topics';
import type { StoredFailure, StoredPayload } from '../../model/values';
import { Budget, type TimeShare } from './budget';
import { deliver, type NewsEvent } from './deliver';
import { exclusively, whenBlocked } from './exclusive';
import { Handlers } from './handlers';
import { disposeWhenCollected, interceptConclusion } from './internals';
import { LiveRun, type RuntimeHost } from './live-run';
import { RerunError } from './module-state';
import { findMismatch } from './replay-check';
import { warnOfOpenThreads } from './threads';

/** A long replay lets the event loop turn this often, so that the node can extend its leases and answer senders. */
const ACTIVATIONS_PER_SLICE = 200;
const SLICE_MS = 100;

interface Activation {
  news: NewsEvent[];
  mark: EventOf<'activated'>;
  /** Set when replaying. */
  recorded?: Command[];
}

export type QueryResult = { result: StoredPayload; failure?: undefined } | { failure: StoredFailure };

/**
 * One run's code, held in memory between its turns: events go in, commands come out. It does no I/O, and sees
 * payloads only after codecs have decoded them. Once a call has rejected, it is of no more use. To evict it, drop it:
 * no `catch` or `finally` of the workflow runs.
 */
export class Execution {
  /** Without one, the code never gives way to other runs. */
  timeShare: TimeShare | undefined;
  private readonly run: LiveRun;
  private news: NewsEvent[] = [];
  private hasBegun = false;

  constructor(host: RuntimeHost, workflowId: string, runId: string, started: EventOf<'started'>, tracksWaits = false) {
    this.run = new LiveRun(host, workflowId, runId, started);
    if (tracksWaits) this.run.waits = new Set();
  }

  /** Whether a call has rejected with a `RerunError`. */
  get mustRerun(): boolean {
    return this.run.bug?.error instanceof RerunError;
  }

  /** Takes the next events of the journal. Activations among them are replayed; news at the end waits. */
  catchUp(events: RunEvent[]): Promise<void> | undefined {
    const { features } = this.run.host;
    const activations: Activation[] = [];
    for (const event of events) {
      if (isNews(event, features)) this.news.push(event);
      else if (event.type === 'activated') activations.push({ news: this.takeNews(), mark: event, recorded: [] });
      else if (isCommand(event, features)) activations.at(-1)!.recorded!.push(event);
    }
    return activations.length > 0 ? this.replay(activations) : undefined;
  }

  /** Runs the code on the news that waits. Rejects with whatever bug stopped it. */
  activate(mark: EventOf<'activated'>): Promise<Command[]> {
    return this.perform([{ news: this.takeNews(), mark }]);
  }

  /** Rejects only if the handler exceeds its budget or must give way, or with a `RerunError`. */
  query(query: Message): Promise<QueryResult> {
    const { run } = this;
    let answer: QueryResult | undefined;
    const ask = async (): Promise<void> => {
      try {
        run.moduleState?.enter();
        run.moduleState?.check();
        if (!this.hasBegun) throw new Error("The workflow's code has not run yet, so it has set no query handlers.");
        answer = { result: this.detach(run.converter.toStored(await this.evaluate(query), 'result')) };
      } catch (error) {
        this.checkModules(error);
        answer = { failure: this.toFailure(error) };
      }
    };
    return new Promise((resolve, reject) => {
      let budget: Budget;
      const begin = (): void => {
        budget = Budget.open(run, this.timeShare);
        run.readOnly = 'A query handler';
        run.recorded = undefined;
        ambient.run(run.rootScope, () => void ask());
      };
      const end = (): void => {
        budget.close();
        run.readOnly = undefined;
      };
      const settle = (): void => {
        if (budget.exceeded) return reject(budget.exceeded);
        if (this.mustRerun) return reject(run.bug!.error);
        resolve(answer ?? { failure: run.toFailure(new Error('A query interceptor may not wait for anything.')) });
      };
      exclusively(run.host, { begin, onUnhandled: () => {}, end, settle });
    });
  }

  /** What the last activation gave besides its commands, if anything: changes to the header, and published events. */
  takeByproducts(): { header?: FeatureSpecFields; emitted?: Emitted[] } | undefined {
    const { run } = this;
    const { emitted } = run;
    run.moduleState?.enter();
    let header: FeatureSpecFields | undefined;
    for (const feature of run.host.features) {
      const changes = feature.takeHeaderChanges?.(run);
      if (changes) header = { ...header, ...changes };
    }
    run.emitted = undefined;
    return header || emitted ? { header, emitted } : undefined;
  }

  /** Writes the logs and makes the sink calls that have been held back so far. */
  flushOutputs(): void {
    const { run } = this;
    if (run.outputs.length === 0) return;
    run.moduleState?.enter();
    for (const emit of run.outputs.splice(0)) emit();
  }

  toFailure(error: unknown): StoredFailure {
    return this.detach(this.run.toFailure(error));
  }

  private detach<T>(record: T): T {
    return this.run.moduleState?.detach(record) ?? record;
  }

  private evaluate(query: Message): unknown {
    const { waits, host, started, currentDetails } = this.run;
    const handlers = this.run.part(Handlers);
    if (query.name === '__stack_trace') {
      const stacks = [...(waits ?? [])].map((wait) => usersFrames(host.code.mapStack(wait.stack ?? '')));
      return [...new Set(stacks)].join('\n\n');
    }
    if (query.name !== '__temporal_workflow_metadata') return handlers.query(query);
    const definition = {
      type: started.spec.workflowType,
      queryDefinitions: handlers.list('query'),
      signalDefinitions: handlers.list('signal'),
      updateDefinitions: handlers.list('update'),
    };
    return { definition, currentDetails };
  }

  private takeNews(): NewsEvent[] {
    const { news } = this;
    this.news = [];
    return news;
  }

  private async replay(activations: Activation[]): Promise<void> {
    for (const cursor = { next: 0 }; cursor.next < activations.length;) await this.perform(activations, cursor);
  }

  /** Runs one slice of the activations, from the cursor on. Resolves to the commands of the last that it ran. */
  private perform(activations: Activation[], cursor = { next: 0 }): Promise<Command[]> {
    const { run } = this;
    const { clock } = run.host;
    const end = Math.min(activations.length, cursor.next + ACTIVATIONS_PER_SLICE);
    let endAt = Infinity;
    let budget: Budget | undefined;
    const begin = (): void => {
      if (!budget && activations.length > 1) endAt = clock.elapsed() + SLICE_MS;
      (budget ??= Budget.open(run, this.timeShare)).renewTime();
      this.open(activations[cursor.next]);
      whenBlocked(drainMicrotasks);
    };
    const drainMicrotasks = (): void => {
      if (!run.bug && this.unblockConditions(activations[cursor.next])) return whenBlocked(drainMicrotasks);
      this.close(activations[cursor.next]);
      if (!run.bug && ++cursor.next < end && clock.elapsed() < endAt) begin();
    };
    const endSlice = (): void => {
      budget!.close();
      if (run.bug) this.checkModules(run.bug.error);
    };
    return new Promise((resolve, reject) =>
      exclusively(run.host, {
        begin,
        onUnhandled: (error) => run.reportBug(error),
        end: endSlice,
        settle: () => (run.bug ? reject(run.bug.error) : resolve(run.commands)),
      }),
    );
  }

  private open({ news, mark, recorded }: Activation): void {
    const { run } = this;
    if (!this.hasBegun) {
      run.secretSeed = mark.seed;
      run.isFormat1 = mark.seed === undefined;
    }
    this.hasBegun = true;
    run.activation = mark;
    run.recorded = recorded;
    run.sideEffectCursor = 0;
    run.commands = [];
    run.isActive = true;
    run.refreshInfo();
    run.moduleState?.enter();
    if (this.checkModules()) this.guard(() => deliver(run, news));
    if (run.internals && news[0]?.type === 'started') disposeWhenCollected(this, run);
  }

  /** False if the run must be replayed with other modules, which is then its bug. */
  private checkModules(error?: unknown): boolean {
    try {
      this.run.moduleState?.check(error);
      return true;
    } catch (rerun) {
      this.run.bug = { error: rerun };
      return false;
    }
  }

  private unblockConditions({ news }: Activation): boolean {
    const { conditions, commands } = this.run;
    if (conditions.size === 0) return false;
    // Rejected updates leave no history, so an activation with nothing else in it must not let the code go on: replay
    // would not repeat that.
    const changedNothing = commands.every(({ type }) => type === 'updateRejected');
    if (changedNothing && news.every(({ type }) => type === 'updateRequested')) return false;

    let unblocked = false;
    this.guard(() => {
      for (const condition of conditions) {
        if (!condition.test()) continue;
        condition.resolve();
        unblocked = true;
      }
    });
    return unblocked;
  }

  private close({ news, mark, recorded }: Activation): void {
    const { run } = this;
    this.guard(() => {
      run.partIfUsed(Handlers)?.rejectBufferedUpdates();
      if (!run.outcome) return;
      run.commands.push({ type: 'closed', outcome: run.outcome });
      for (const feature of run.host.features) feature.beforeClose?.(run);
      if (run.outcome.status === 'FAILED') return;
      warnOfOpenThreads(run);
      run.partIfUsed(Handlers)?.warnOfUnfinished();
    });
    if (run.internals && !run.bug)
      this.guard(() => run.withoutChanges('concludeActivation()', () => interceptConclusion(run)));
    if (run.moduleState && !recorded && !run.bug) {
      this.guard(() => ([run.commands, run.emitted] = this.detach([run.commands, run.emitted] as const)));
    }
    run.isActive = false;
    if (!recorded && !run.bug) run.host.tracer?.activated(run, news);
    const mismatch = recorded && !run.bug && findMismatch(mark, recorded, run);
    if (mismatch) run.reportBug(mismatch);
  }

  private guard(step: () => void): void {
    try {
      ambient.run(this.run.rootScope, step);
    } catch (error) {
      try {
        this.run.escape(error);
      } catch {
        // The failure converter is users' code too, and nothing above this call would catch what it throws.
        this.run.reportBug(error);
      }
    }
  }
}

/** A stack without its heading, and without the frames of the engine and of Node if any others are left. */
function usersFrames(stack: string): string {
  const engineFolder = join(__dirname, '..', '..', sep);
  const frames = stack.split('\n').slice(1);
  const own = frames.filter((frame) => !frame.includes(engineFolder) && !/[( ]node:/.test(frame));
  return (own.length > 0 ? own : frames).join('\n');
}
