import { join, sep } from 'node:path';
import { type Command, type EventOf, isCommand, isNews, type Message, type RunEvent } from '../../engine/events';
import type { Emitted } from '../../model/topics';
import type { StoredFailure, StoredPayload } from '../../model/values';
import { Budget } from './budget';
import { ambient } from './context';
import { deliver, type NewsEvent } from './deliver';
import { exclusively, whenBlocked } from './exclusive';
import type { RuntimeHost } from './host';
import { LiveRun } from './live-run';
import { findMismatch } from './replay-check';

/** A long replay lets the event loop turn this often, so that leases stay alive. */
const ACTIVATIONS_PER_SLICE = 200;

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
  private readonly run: LiveRun;
  private news: NewsEvent[] = [];
  private hasBegun = false;

  constructor(host: RuntimeHost, workflowId: string, runId: string, started: EventOf<'started'>, tracksWaits = false) {
    this.run = new LiveRun(host, workflowId, runId, started);
    if (tracksWaits) this.run.waits = new Set();
  }

  /** Takes the next events of the journal. Activations among them are replayed; news at the end waits. */
  catchUp(events: RunEvent[]): Promise<void> | undefined {
    const activations: Activation[] = [];
    for (const event of events) {
      if (isNews(event)) this.news.push(event);
      else if (event.type === 'activated') activations.push({ news: this.takeNews(), mark: event, recorded: [] });
      else if (isCommand(event)) activations.at(-1)!.recorded!.push(event);
    }
    return activations.length > 0 ? this.replay(activations) : undefined;
  }

  /** Runs the code on the news that waits. Rejects with whatever bug stopped it. */
  activate(mark: EventOf<'activated'>): Promise<Command[]> {
    return this.perform([{ news: this.takeNews(), mark }]);
  }

  /** Rejects only if the handler exceeds its budget. */
  query(query: Message): Promise<QueryResult> {
    const { run } = this;
    let answer: QueryResult | undefined;
    const ask = async (): Promise<void> => {
      try {
        if (!this.hasBegun) throw new Error("The workflow's code has not run yet, so it has set no query handlers.");
        answer = { result: run.converter.toStored(await this.evaluate(query), 'result') };
      } catch (error) {
        answer = { failure: run.toFailure(error) };
      }
    };
    return new Promise((resolve, reject) => {
      let budget: Budget;
      const begin = (): void => {
        budget = Budget.open(run);
        run.readOnly = 'A query handler';
        run.recorded = undefined;
        ambient.run(run.rootScope, () => void ask());
      };
      const end = (): void => {
        budget.close();
        run.readOnly = undefined;
        if (budget.exceeded) return reject(budget.exceeded);
        resolve(answer ?? { failure: run.toFailure(new Error('A query interceptor may not wait for anything.')) });
      };
      exclusively(run.host.clock, begin, () => {}, end);
    });
  }

  /** What the last activation gave besides its commands, if anything: the entity's new document, and events. */
  takeByproducts(): { value?: StoredPayload; emitted?: Emitted[] } | undefined {
    const { entity, emitted } = this.run;
    const value = entity?.takeUnsaved();
    this.run.emitted = undefined;
    return value || emitted ? { value, emitted } : undefined;
  }

  /** Emits the logs and sink calls made so far. */
  flushOutputs(): void {
    const { run } = this;
    if (run.outputs.length > 0) for (const emit of run.outputs.splice(0)) emit();
  }

  toFailure(error: unknown): StoredFailure {
    return this.run.toFailure(error);
  }

  private evaluate(query: Message): unknown {
    const { handlers, waits, host, started, currentDetails } = this.run;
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
    for (let first = 0; first < activations.length; first += ACTIVATIONS_PER_SLICE) {
      await this.perform(activations.slice(first, first + ACTIVATIONS_PER_SLICE));
    }
  }

  /** Resolves to the commands of the last activation. */
  private perform(activations: Activation[]): Promise<Command[]> {
    const { run } = this;
    let index = 0;
    let budget: Budget | undefined;
    const begin = (): void => {
      (budget ??= Budget.open(run)).renewTime();
      this.open(activations[index]);
      whenBlocked(settle);
    };
    const settle = (): void => {
      if (!run.bug && this.unblockConditions(activations[index])) return whenBlocked(settle);
      this.close(activations[index]);
      if (!run.bug && ++index < activations.length) begin();
    };
    return new Promise((resolve, reject) => {
      const end = (): void => {
        budget!.close();
        if (run.bug) reject(run.bug.error);
        else resolve(run.commands);
      };
      exclusively(run.host.clock, begin, (error) => run.reportBug(error), end);
    });
  }

  private open({ news, mark, recorded }: Activation): void {
    const { run } = this;
    this.hasBegun = true;
    run.activation = mark;
    run.recorded = recorded;
    run.sideEffectCursor = 0;
    run.commands = [];
    run.isActive = true;
    run.refreshInfo();
    this.guard(() => deliver(run, news));
  }

  private unblockConditions({ news }: Activation): boolean {
    const { conditions, commands } = this.run;
    if (conditions.size === 0) return false;
    // Rejected updates leave no history, so an activation with nothing else must not move the code.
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
      run.handlers.rejectBufferedUpdates();
      if (!run.outcome) return;
      run.commands.push({ type: 'closed', outcome: run.outcome });
      run.hooks?.warnOfUnread(run.outcome.status === 'CONTINUED_AS_NEW');
      if (run.outcome.status !== 'FAILED') run.handlers.warnOfUnfinished();
    });
    run.isActive = false;
    if (!recorded && !run.bug) run.host.tracer?.activated(run, news);
    const mismatch = recorded && !run.bug && findMismatch(mark, recorded, run.commands, run.patches);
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
