import { ambient } from '../../base/ambient';
import { DeterminismViolationError } from '../../base/errors';
import type { EventOf, Message, UpdateOutcome } from '../../engine/events';
import type { HandlerUnfinishedPolicy } from '../../engine/options/child-options';
import { ApplicationFailure } from '../../model/failures';
import { intercept } from '../../model/interception';
import { THREAD_UPDATE } from '../../model/threads';
import { loadHeaders } from '../../payload/headers';
import { CancellationScope } from './cancellation-scope';
import { ContinueAsNew } from './continue-as-new';
import type { UpdateInput } from './interceptors';
import type { LiveRun } from './live-run';
import { log } from './outputs';
import { threadHandler } from './threads';

export type MessageKind = 'signal' | 'query' | 'update';

export interface Handler {
  handle: (...args: any[]) => unknown;
  validator?: (...args: any[]) => void;
  description?: string;
  unfinishedPolicy?: HandlerUnfinishedPolicy;
}

type Incoming = EventOf<'signaled' | 'updateRequested'>;

/** Hands a run's signals, updates and queries to the handlers that its code has set. */
export class Handlers {
  /** By kind and name, as in `signal:approve`. */
  private readonly named = new Map<string, Handler>();
  private readonly defaults: Partial<Record<MessageKind, Handler['handle']>> = {};
  /** Messages that have no handler yet, in the order they came. */
  private readonly buffered = new Set<Incoming>();
  private readonly unfinished = new Set<{ what: string; handler: Handler }>();
  private readonly acceptedUpdates = new Set<string>();

  constructor(private readonly run: LiveRun) {}

  get allFinished(): boolean {
    return this.unfinished.size === 0 && this.run.openThreads === 0;
  }

  get areUnused(): boolean {
    return (
      this.named.size + this.buffered.size + this.unfinished.size === 0 && !Object.values(this.defaults).some(Boolean)
    );
  }

  /** Waiting messages are handled before this returns. */
  set(kind: MessageKind, name: string | undefined, handler: Handler | undefined): void {
    if (name === undefined) this.defaults[kind] = handler?.handle;
    else if (handler) this.named.set(`${kind}:${name}`, handler);
    else this.named.delete(`${kind}:${name}`);
    if (kind === 'query') return;
    for (const message of this.buffered) {
      const found = this.findFor(message);
      if (found && this.buffered.delete(message)) this.dispatch(message, found);
    }
  }

  receive(message: Incoming): void {
    if (message.type === 'updateRequested' && this.run.recorded && !this.wasAccepted(message.updateId)) return;
    const handler = this.findFor(message);
    if (handler) this.dispatch(message, handler);
    else this.buffered.add(message);
  }

  /** An update waits for its handler only to the end of the activation. */
  rejectBufferedUpdates(): void {
    for (const message of this.buffered) {
      if (message.type !== 'updateRequested') continue;
      this.buffered.delete(message);
      this.reject(message.updateId, ApplicationFailure.nonRetryable(this.describeMissing('update', message.name)));
    }
  }

  async query({ name, args, headers }: Message): Promise<unknown> {
    const { run } = this;
    const input = { queryName: name, args: run.converter.fromStoredList(args), headers: loadHeaders(headers) };
    return intercept(run.inbound, 'handleQuery', async (query) => {
      const handler = this.find('query', query.queryName);
      if (!handler) throw new ReferenceError(this.describeMissing('query', query.queryName));
      const result = handler.handle(...query.args);
      if (!(result instanceof Promise)) return result;
      result.catch(() => {});
      throw new DeterminismViolationError('Query handlers should not return a Promise. Use an update to wait.');
    })(input);
  }

  list(kind: MessageKind): { name: string; description?: string }[] {
    return [...this.named]
      .filter(([key]) => key.startsWith(`${kind}:`))
      .map(([key, { description }]) => ({ name: key.slice(kind.length + 1), description }));
  }

  hasDefault(kind: MessageKind): boolean {
    return this.defaults[kind] !== undefined;
  }

  warnOfUnfinished(): void {
    const abandoned = [...this.unfinished].filter(({ handler }) => handler.unfinishedPolicy !== 'ABANDON');
    if (abandoned.length === 0) return;
    const message =
      'The workflow finished while handlers were still running. Await condition(allHandlersFinished) before it ' +
      "returns, or set the handlers' unfinishedPolicy to ABANDON.";
    log(this.run, 'WARN', message, { handlers: [...new Set(abandoned.map(({ what }) => what))] });
  }

  private describeMissing(kind: MessageKind, name: string): string {
    const known = this.list(kind).map((handler) => handler.name);
    return kind === 'query'
      ? `Workflow did not register a handler for ${name}. Registered queries: [${known.join(' ')}]`
      : `No registered handler for update: ${name}. Registered updates: [${known.join(' ')}]`;
  }

  private wasAccepted(updateId: string): boolean {
    return this.run.recorded!.some((command) => command.type === 'updateAccepted' && command.updateId === updateId);
  }

  private findFor({ type, name }: Incoming): Handler | undefined {
    return this.find(type === 'signaled' ? 'signal' : 'update', name);
  }

  private find(kind: MessageKind, name: string): Handler | undefined {
    if (name === THREAD_UPDATE && kind === 'update') return threadHandler(this.run);
    const fallback = this.defaults[kind];
    return this.named.get(`${kind}:${name}`) ?? (fallback && { handle: (...args) => fallback(name, ...args) });
  }

  private dispatch(message: Incoming, handler: Handler): void {
    if (message.type === 'signaled') void this.handleSignal(message, handler);
    else if (!this.acceptedUpdates.has(message.updateId)) {
      const scope = new CancellationScope({ parent: this.run.rootScope });
      scope.update = { id: message.updateId, name: message.name };
      ambient.run(scope, () => void this.handleUpdate(message, handler));
    }
  }

  private async handleSignal({ name, args, headers }: Message, handler: Handler): Promise<void> {
    const { run } = this;
    const entry = { what: `signal ${name}`, handler };
    this.unfinished.add(entry);
    try {
      await intercept(run.inbound, 'handleSignal', async (signal) => {
        await (this.find('signal', signal.signalName) ?? handler).handle(...signal.args);
      })({ signalName: name, args: run.converter.fromStoredList(args), headers: loadHeaders(headers) });
    } catch (error) {
      run.escape(error);
    }
    this.unfinished.delete(entry);
  }

  private async handleUpdate(message: EventOf<'updateRequested'>, handler: Handler): Promise<void> {
    const { run } = this;
    const { updateId, name, args, headers } = message;
    // The arguments are decoded twice, so that a validator, which replay skips, cannot change what the handler gets.
    const input = (): UpdateInput => ({
      updateId,
      name,
      args: run.converter.fromStoredList(args),
      headers: loadHeaders(headers),
    });
    try {
      const validate = intercept(run.inbound, 'validateUpdate', (update) => handler.validator?.(...update.args));
      if (!run.isReplaying) run.withoutChanges('An update validator', () => validate(input()));
    } catch (error) {
      return this.reject(updateId, error);
    }

    this.acceptedUpdates.add(updateId);
    run.emit({ type: 'updateAccepted', updateId });
    const entry = { what: `update ${name}`, handler };
    this.unfinished.add(entry);
    let outcome: UpdateOutcome | undefined;
    try {
      const result = await intercept(run.inbound, 'handleUpdate', async (update) => handler.handle(...update.args))(
        input(),
      );
      outcome = { result: run.converter.toStored(result, 'result') };
    } catch (error) {
      if (run.isFailure(error) && !(error instanceof ContinueAsNew)) outcome = { failure: run.toFailure(error) };
      else run.reportBug(error);
    }
    this.unfinished.delete(entry);
    if (outcome && run.isActive) run.emit({ type: 'updateCompleted', updateId, outcome });
  }

  private reject(updateId: string, error: unknown): void {
    this.run.emit({ type: 'updateRejected', updateId, failure: this.run.toFailure(error) });
  }
}
