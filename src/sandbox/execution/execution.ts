import { join, sep } from 'node:path';
import { ambient } from '../../base/ambient';
import type { Wait, Waiter } from '../../base/coroutine';
import { type Command, type EventOf, isCommand, isNews, type Message, type RunEvent } from '../../engine/events';
import type { FeatureSpecFields } from '../../engine/feature-records';
import type { Emitted } from '../../model/topics';
import type { StoredFailure, StoredPayload } from '../../model/values';
import { type Activation, Activator } from './activator';
import { Budget, type TimeShare } from './budget';
import type { NewsEvent } from './deliver';
import { exclusively } from './exclusive';
import { Handlers } from './handlers';
import { LiveRun, type RuntimeHost } from './live-run';
import { RerunError } from './module-state';
import { Slice } from './slice';

/** A long replay lets the event loop turn this often, so that the node can extend its leases and answer senders. */
const ACTIVATIONS_PER_SLICE = 200;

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
  private readonly activator: Activator;

  constructor(host: RuntimeHost, workflowId: string, runId: string, started: EventOf<'started'>, tracksWaits = false) {
    this.run = new LiveRun(host, workflowId, runId, started);
    this.activator = new Activator(this.run);
    if (tracksWaits) this.run.waits = new Set();
  }

  /** Whether a call has rejected with a `RerunError`. */
  get mustRerun(): boolean {
    return this.run.bug?.error instanceof RerunError;
  }

  /** Takes the next events of the journal. Activations among them are replayed; news at the end waits. */
  catchUp(events: RunEvent[]): Promise<void> | undefined {
    if (events.some(isMark)) return this.replay(events);
    for (const event of events) if (isNews(event, this.run.host.features)) this.news.push(event);
    return undefined;
  }

  /** Runs the code on the news that waits. Fails with whatever bug stopped it. */
  activate(mark: EventOf<'activated'>): Wait<Command[]> {
    return (waiter) => this.perform([{ news: this.takeNews(), mark }], { next: 0 }, waiter);
  }

  /** Rejects only if the handler exceeds its budget or must give way, or with a `RerunError`. */
  query(query: Message): Promise<QueryResult> {
    const { run } = this;
    let answer: QueryResult | undefined;
    const ask = async (): Promise<void> => {
      try {
        run.moduleState?.enter();
        run.moduleState?.check();
        if (!this.activator.hasBegun)
          throw new Error("The workflow's code has not run yet, so it has set no query handlers.");
        answer = { result: this.detach(run.converter.toStored(await this.evaluate(query), 'result')) };
      } catch (error) {
        this.activator.checkModules(error);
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
      ...(handlers.hasDefault('signal') && { hasDefaultSignalHandler: true }),
    };
    return { definition, currentDetails };
  }

  private takeNews(): NewsEvent[] {
    const { news } = this;
    this.news = [];
    return news;
  }

  /** Sorts only a slice's worth of events at a time, so that the garbage collector need not copy them all. */
  private async replay(events: RunEvent[]): Promise<void> {
    const { features } = this.run.host;
    let activations: Activation[] = [];
    for (const event of events) {
      if (isMark(event)) {
        if (activations.length === ACTIVATIONS_PER_SLICE) {
          await this.replayAll(activations);
          activations = [];
        }
        activations.push({ news: this.takeNews(), mark: event, recorded: [] });
      } else if (isNews(event, features)) this.news.push(event);
      else if (isCommand(event, features)) activations.at(-1)!.recorded!.push(event);
    }
    await this.replayAll(activations);
  }

  private async replayAll(activations: Activation[]): Promise<void> {
    for (const cursor = { next: 0 }; cursor.next < activations.length;)
      await new Promise((resolve, reject) => this.perform(activations, cursor, { resolve, reject }));
  }

  private perform(activations: Activation[], cursor: { next: number }, waiter: Waiter<Command[]>): void {
    exclusively(this.run.host, new Slice(this.activator, activations, cursor, this.timeShare, waiter));
  }
}

function isMark(event: RunEvent): event is EventOf<'activated'> {
  return event.type === 'activated';
}

/** A stack without its heading, and without the frames of the engine and of Node if any others are left. */
function usersFrames(stack: string): string {
  const engineFolder = join(__dirname, '..', '..', sep);
  const frames = stack.split('\n').slice(1);
  const own = frames.filter((frame) => !frame.includes(engineFolder) && !/[( ]node:/.test(frame));
  return (own.length > 0 ? own : frames).join('\n');
}
