import { ambient } from '../../base/ambient';
import { IllegalStateError } from '../../base/errors';
import type { CancellationScope } from './cancellation-scope';
import type { LiveRun } from './live-run';

export { ambient };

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
