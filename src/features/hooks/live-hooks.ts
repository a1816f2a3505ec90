import type { Cancel } from '../../base/clock';
import { IllegalStateError, ValueError } from '../../base/errors';
import { show } from '../../base/show';
import type { HookNews, HookSpec } from '../../engine/feature-records';
import { ApplicationFailure } from '../../model/failures';
import type { LiveRun } from '../../sandbox/execution/live-run';
import { log } from '../../sandbox/execution/outputs';
import { type HookMessage, MAX_HOOKS, newHookId, Unread } from './state';

/** Someone who waits for a hook's next message. */
export interface Reader {
  take(message: HookMessage): void;
  /** The hook has ended: by a failure, or else by `dispose`. */
  end(failure?: Error): void;
}

/** One open hook, as its run's code sees it. */
export class LiveHook {
  readonly readers = new Set<Reader>();
  ended: { failure?: Error } | undefined;
  onClaimed: (() => void) | undefined;
  onEnded: ((failure?: Error) => void) | undefined;

  constructor(readonly spec: HookSpec) {}
}

/** Hands the messages of a run's hooks to its code, and records which of them the code has taken. */
export class LiveHooks {
  private readonly open = new Map<string, LiveHook>();
  /** By token, the hooks of the run before this one that the code has not created again. */
  private readonly inherited = new Map<string, HookSpec>();
  private readonly unread = new Unread();
  private openedCount = 0;

  constructor(private readonly run: LiveRun) {}

  static of(run: LiveRun): LiveHooks {
    return run.part(LiveHooks);
  }

  get openCount(): number {
    return this.open.size;
  }

  inheritedSpec(token: string): HookSpec | undefined {
    return this.inherited.get(token);
  }

  create(spec: HookSpec): LiveHook {
    const { run, open, inherited } = this;
    const { token } = spec;
    run.checkWritable();
    const hook = new LiveHook(spec);
    if (open.has(token)) {
      hook.ended = { failure: conflict(token, run.workflowId) };
      return hook;
    }
    const before = inherited.get(token);
    if (!before && open.size + inherited.size >= MAX_HOOKS) {
      throw new ValueError(`A run may have at most ${MAX_HOOKS} open hooks. Dispose of some, or use child workflows.`);
    }
    // A hook's kind, `once` and escalation cannot change during its life, so an inherited hook that differs is closed
    // first.
    if (before && ruleOf(before) !== ruleOf(spec)) this.close(token);
    inherited.delete(token);
    run.emit({ type: 'hookOpened', tenure: newHookId(run.runId, ++this.openedCount), spec });
    open.set(token, hook);
    return hook;
  }

  read(hook: LiveHook, reader: Reader): Cancel {
    this.run.checkWritable();
    if (hook.ended) reader.end(hook.ended.failure);
    else this.serve(hook, hook.readers.add(reader));
    return () => void hook.readers.delete(reader);
  }

  dispose(hook: LiveHook, failure?: Error, timedOut?: true): void {
    if (hook.ended) return;
    this.close(hook.spec.token, timedOut);
    this.end(hook, failure);
  }

  receive(message: HookMessage): void {
    this.unread.add(message);
    const hook = this.open.get(message.hook.token);
    if (hook) this.serve(hook, hook.readers);
  }

  hear(news: HookNews): void {
    const token = news.type === 'hookClaimed' ? news.token : news.spec.token;
    const hook = this.open.get(token);
    if (news.type === 'hookInherited') {
      if (!hook) this.inherited.set(token, news.spec);
    } else if (news.conflict === undefined) hook?.onClaimed?.();
    else if (hook) this.end(hook, conflict(token, news.conflict));
    else this.inherited.delete(token);
  }

  /** Call it as the run closes. */
  warnOfUnread(continuesAsNew: boolean): void {
    for (const token of [...this.inherited.keys(), ...(continuesAsNew ? [] : this.open.keys())]) this.warn(token);
  }

  private serve(hook: LiveHook, readers: Set<Reader>): void {
    const { run, unread } = this;
    const { token, once } = hook.spec;
    for (const reader of readers) {
      const message = unread.first(token);
      // Once the code has finished, the message stays unread, since nothing would act on it.
      if (!message || run.outcome) return;
      const { id, kept } = message.hook;
      readers.delete(reader);
      unread.read(token, id);
      run.emit({ type: 'hookRead', seq: kept && run.nextSeq('external'), token, id });
      reader.take(message);
      if (once) this.dispose(hook);
    }
  }

  private close(token: string, timedOut?: true): void {
    this.run.emit({ type: 'hookClosed', seq: this.run.nextSeq('external'), token, timedOut });
    this.warn(token);
    this.unread.drop(token);
  }

  private end(hook: LiveHook, failure?: Error): void {
    this.open.delete(hook.spec.token);
    hook.ended = { failure };
    hook.onEnded?.(failure);
    for (const reader of hook.readers) reader.end(failure);
    hook.readers.clear();
  }

  private warn(token: string): void {
    const count = this.unread.of(token).filter(({ hook }) => !hook.kept && !hook.reapplied).length;
    if (count === 0) return;
    const message =
      'A hook ended with messages that the code never read. They stay in the history. To have later ones refused, ' +
      'create the hook with once; to pass them to the next holder, send them with keepFor.';
    log(this.run, 'WARN', message, { count });
  }
}

function ruleOf({ kind, once, escalation }: HookSpec): string {
  return `${kind} ${once} ${escalation !== undefined}`;
}

function conflict(token: string, workflowId: string): ApplicationFailure {
  const message =
    `The token ${show(token)} is held by workflow ${show(workflowId)}. ` +
    'Use a token of its own for each hook, or wait until that one is disposed.';
  return ApplicationFailure.nonRetryable(message, 'HookConflictError', { token, workflowId });
}

export function disposedError(): Error {
  return new IllegalStateError('The hook is disposed, so no message can come. Create another to wait again.');
}
