import { ambient } from '../../base/ambient';
import { CancellationScope, scopeOfCaller } from './cancellation-scope';
import type { LiveRun } from './live-run';

export function maybeCurrentRun(): LiveRun | undefined {
  return ambient.getStore()?.liveRun as LiveRun | undefined;
}

export type LiveScope = CancellationScope & { readonly liveRun: LiveRun };

/** Throws outside workflow code, with an error that names `caller`. */
export const currentScope = scopeOfCaller as (caller: string) => LiveScope;

export function currentRun(caller: string): LiveRun {
  return currentScope(caller).liveRun;
}
