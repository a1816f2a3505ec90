import { AsyncLocalStorage } from 'node:async_hooks';
import { IllegalStateError } from '../model/errors';
import type { CancellationScope } from './cancellation-scope';
import type { LiveRun } from './live-run';

/** What the code that is running now belongs to: a workflow's scope, or an activity's attempt. */
export interface Ambient {
  readonly liveRun?: LiveRun;
  readonly activityContext?: unknown;
}

const SHARED = Symbol.for('jetmesh.ambient');

/**
 * One for workflows and activities, since each storage taxes every promise of the process. It is shared through a
 * symbol so that a second copy of the package, imported by users' code, finds the same run.
 */
export const ambient = ((globalThis as Record<symbol, unknown>)[SHARED] ??=
  new AsyncLocalStorage()) as AsyncLocalStorage<Ambient>;

export function maybeCurrentRun(): LiveRun | undefined {
  return ambient.getStore()?.liveRun;
}

export function currentScope(caller: string): CancellationScope {
  const scope = ambient.getStore();
  if (scope?.liveRun) return scope as CancellationScope;
  throw new IllegalStateError(
    `${caller} may only be used in a running workflow. Start the workflow with a client, rather than calling its function.`,
  );
}

export function currentRun(caller: string): LiveRun {
  return currentScope(caller).liveRun;
}
