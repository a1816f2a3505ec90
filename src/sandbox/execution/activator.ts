import { ambient } from '../../base/ambient';
import type { Command, EventOf } from '../../engine/events';
import { deliver, type NewsEvent } from './deliver';
import { Handlers } from './handlers';
import { disposeWhenCollected, interceptConclusion } from './internals';
import type { LiveRun } from './live-run';
import { findMismatch } from './replay-check';
import { warnOfOpenThreads } from './threads';

export interface Activation {
  news: NewsEvent[];
  mark: EventOf<'activated'>;
  /** Set when replaying. */
  recorded?: Command[];
}

/** The stages of one run's activations. Between two stages, the caller lets the microtask queue run dry. */
export class Activator {
  hasBegun = false;

  constructor(readonly run: LiveRun) {}

  open({ news, mark, recorded }: Activation): void {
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
    if (this.checkModules()) this.guard(deliver, news);
    if (run.internals && news[0]?.type === 'started') disposeWhenCollected(this, run);
  }

  /** False if the run must be replayed with other modules, which is then its bug. */
  checkModules(error?: unknown): boolean {
    try {
      this.run.moduleState?.check(error);
      return true;
    } catch (rerun) {
      this.run.bug = { error: rerun };
      return false;
    }
  }

  unblockConditions({ news }: Activation): boolean {
    const { conditions, commands } = this.run;
    if (conditions.size === 0) return false;
    // Rejected updates leave no history, so an activation with nothing else in it must not let the code go on: replay
    // would not repeat that.
    const changedNothing = commands.every(({ type }) => type === 'updateRejected');
    if (changedNothing && news.every(({ type }) => type === 'updateRequested')) return false;

    const found = { isUnblocked: false };
    this.guard(testConditions, found);
    return found.isUnblocked;
  }

  close({ news, mark, recorded }: Activation): void {
    const { run } = this;
    if (run.outcome || run.partIfUsed(Handlers)) this.guard(conclude, undefined);
    if (run.internals && !run.bug) this.guard(concludeForInterceptors, undefined);
    if (run.moduleState && !recorded && !run.bug) this.guard(detachOutputs, undefined);
    run.isActive = false;
    if (!recorded && !run.bug) run.host.tracer?.activated(run, news);
    const mismatch = recorded && !run.bug && findMismatch(mark, recorded, run);
    if (mismatch) run.reportBug(mismatch);
  }

  private guard<T>(step: (run: LiveRun, argument: T) => void, argument: T): void {
    try {
      ambient.run(this.run.rootScope, step, this.run, argument);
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

function testConditions({ conditions }: LiveRun, found: { isUnblocked: boolean }): void {
  for (const condition of conditions) {
    if (!condition.test()) continue;
    condition.resolve();
    found.isUnblocked = true;
  }
}

function conclude(run: LiveRun): void {
  run.partIfUsed(Handlers)?.rejectBufferedUpdates();
  if (!run.outcome) return;
  run.commands.push({ type: 'closed', outcome: run.outcome });
  for (const feature of run.host.features) feature.beforeClose?.(run);
  if (run.outcome.status === 'FAILED') return;
  warnOfOpenThreads(run);
  run.partIfUsed(Handlers)?.warnOfUnfinished();
}

function concludeForInterceptors(run: LiveRun): void {
  run.withoutChanges('concludeActivation()', () => interceptConclusion(run));
}

function detachOutputs(run: LiveRun): void {
  [run.commands, run.emitted] = run.moduleState!.detach([run.commands, run.emitted] as const);
}
