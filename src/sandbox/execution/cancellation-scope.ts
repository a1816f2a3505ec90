import { ambient } from '../../base/ambient';
import type { Cancel } from '../../base/clock';
import { type Duration, optionalMs } from '../../base/duration';
import { IllegalStateError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { readSwitch } from '../../base/switches';
import type { ActivitySettings } from '../../engine/events';
import { CancelledFailure } from '../../model/failures';

const checkOptions = lenientOptions('A cancellation scope', ['cancellable', 'timeout', 'parent']);

/** The options of a new `CancellationScope`. */
export interface CancellationScopeOptions {
  /** Whether a cancel of this scope or its parent reaches what is started in it. True by default. */
  cancellable?: boolean;
  /** Cancels the scope this long after `run` is called. */
  timeout?: Duration;
  /** The current scope by default. */
  parent?: CancellationScope;
}

/** What a scope needs of its run. `currentScope` gives the whole of it. */
export interface ScopeOwner {
  startTimer(durationMs: number, onFire: () => void): Cancel;
}

/** Takes over the scheduling of activities within a scope, as a feature that groups them needs. */
export interface ActivityRouter {
  takes(settings: ActivitySettings): boolean;
  /** `emit` schedules the activity, with settings that the router must not take again. */
  schedule(settings: ActivitySettings, emit: (settings: ActivitySettings) => Promise<unknown>): Promise<unknown>;
}

type Listener = (failure: CancelledFailure) => void;

/**
 * A part of a workflow that can be cancelled on its own. Timers, activities, children and conditions belong to the
 * scope they were created in. Scopes form a tree, and cancelling the workflow cancels its root.
 */
export class CancellationScope {
  readonly cancellable: boolean;
  /** Unset for the run's root scope. */
  readonly parent?: CancellationScope;
  /** @internal */
  readonly liveRun: ScopeOwner;
  /** @internal The update whose handler this scope is part of. */
  update?: { id: string; name: string };
  /** @internal The router applies to the scopes within this one too. */
  declare activityRouter?: ActivityRouter;

  private readonly timeoutMs?: number;
  private ownFailure?: CancelledFailure;
  private listeners?: Set<Listener>;
  private leaveParent?: Cancel;
  private request?: Promise<never>;

  constructor(options?: CancellationScopeOptions);
  /** @internal */
  constructor(options: undefined, rootOf: ScopeOwner);
  constructor(options: CancellationScopeOptions = {}, rootOf?: ScopeOwner) {
    checkOptions(options);
    this.cancellable = readSwitch(options.cancellable ?? true);
    this.timeoutMs = optionalMs(options.timeout, 'timeout');
    this.parent = rootOf ? undefined : (options.parent ?? CancellationScope.current());
    this.liveRun = rootOf ?? this.parent!.liveRun;
    this.update = this.parent?.update;
  }

  /** The scope that the caller is running in. */
  static current(): CancellationScope {
    return scopeOfCaller('CancellationScope');
  }

  /** Runs `fn` in a new scope, which is cancelled when the current one is. */
  static cancellable<T>(fn: () => Promise<T>): Promise<T> {
    return new this().run(fn);
  }

  /** Shields `fn` from cancellation, as clean-up needs. */
  static nonCancellable<T>(fn: () => Promise<T>): Promise<T> {
    return new this({ cancellable: false }).run(fn);
  }

  /** Runs `fn` in a new scope, which is also cancelled if `fn` is still running after `timeout`. */
  static withTimeout<T>(timeout: Duration, fn: () => Promise<T>): Promise<T> {
    return new this({ timeout }).run(fn);
  }

  /** Whether a cancel has reached this scope, so that it refuses new work. Never true if it is not cancellable. */
  get consideredCancelled(): boolean {
    return this.cancellation !== undefined;
  }

  /** Rejects when a cancel is requested, even of a scope that is not cancellable. Never resolves. */
  get cancelRequested(): Promise<never> {
    if (!this.request) {
      this.request = new Promise((_, reject) => {
        const failure = this.requested;
        if (failure) reject(failure);
        else this.listen(reject);
      });
      this.request.catch(() => {});
    }
    return this.request;
  }

  /** Runs `fn` in this scope, and settles as it does: code is never interrupted. */
  run<T>(fn: () => Promise<T>): Promise<T> {
    return ambient.run(this, async () => {
      const stopTimer = this.timeoutMs && this.liveRun.startTimer(this.timeoutMs, () => this.cancel());
      try {
        return await fn();
      } finally {
        if (stopTimer) stopTimer();
      }
    });
  }

  /** Cancels what was started in this scope and in the cancellable scopes within it. */
  cancel(): void {
    this.notify(new CancelledFailure(this.parent ? 'Cancellation scope cancelled' : 'Workflow cancelled'));
  }

  /** @internal What new work in this scope must be refused with, if anything. */
  get cancellation(): CancelledFailure | undefined {
    return this.cancellable ? this.requested : undefined;
  }

  /** @internal Calls back if work in this scope is cancelled from now on. */
  onCancel(listener: Listener): Cancel {
    return this.cancellable ? this.listen(listener) : () => {};
  }

  private get requested(): CancelledFailure | undefined {
    return this.ownFailure ?? this.parent?.cancellation;
  }

  /**
   * A parent scope refers to a child only while something in the child listens, so a loop that makes scopes leaks none.
   */
  private listen(listener: Listener): Cancel {
    const listeners = (this.listeners ??= new Set());
    listeners.add(listener);
    this.leaveParent ??= this.parent?.onCancel((failure) => this.notify(failure));
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.leaveParent?.();
      this.leaveParent = undefined;
    };
  }

  private notify(failure: CancelledFailure): void {
    if (this.ownFailure) return;
    this.ownFailure = failure;
    const listeners = [...(this.listeners ?? [])];
    this.listeners?.clear();
    this.leaveParent?.();
    for (const listener of listeners) listener(failure);
  }
}

/** The scope of the workflow code that is running. `caller` names the function for the error if there is none. */
export function scopeOfCaller(caller: string): CancellationScope {
  const scope = ambient.getStore();
  if (scope?.liveRun) return scope as CancellationScope;
  throw new IllegalStateError(
    `${caller} may only be used in a running workflow. Start the workflow with a client, rather than calling its function.`,
  );
}
