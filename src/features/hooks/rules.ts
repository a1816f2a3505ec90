import type { FeatureRules } from '../../engine/draft';
import { openRun } from '../../engine/head';
import type { HookEffect } from './effects';
import { foldHooks, hooksOf, reclaimAfterReset } from './open-hooks';
import { holdsHook, isHookMessage, takesMessages } from './state';

/** What hooks add to the engine's step. */
export const hookRules: FeatureRules = {
  news: ['hookClaimed', 'hookInherited'],
  fold: foldHooks,

  updateHeader(run, event) {
    if (!run.hooks) return;
    if (event.type === 'closed') run.hooks = undefined;
    else if (isHookMessage(event) && run.hooks[event.hook.tenure] === 'once') run.hooks[event.hook.tenure] = 'full';
  },

  refuse({ run, unsettled }, request) {
    if (request.kind === 'signal' && request.signal.hook)
      return takesMessages(run, request.signal.hook.tenure) ? undefined : 'notFound';
    if (request.kind !== 'look' || request.tenure === undefined || holdsHook(run, request.tenure)) return undefined;
    return unsettled || (run?.status === 'RUNNING' && run.hooks?.[request.tenure]) ? 'releasing' : 'notFound';
  },

  applyReport(draft, { kind, token, tenure, conflict }) {
    if (kind !== 'hookClaim') return false;
    const hooks = hooksOf(draft.work);
    const hook = hooks?.open.get(token);
    if (hook?.tenure === tenure && hooks!.unclaimed.has(hook))
      draft.record({ type: 'hookClaimed', atMs: draft.nowMs, token, conflict });
    return true;
  },

  openRequests: (work) => hooksOf(work)?.requests,
  needsCleanUp: (work) => hooksOf(work)?.isAtRest === false,
  passOn: (work, nowMs) => hooksOf(work)?.passOn(nowMs) ?? [],
  reapply: (signal) => (isHookMessage(signal) ? { ...signal, hook: { ...signal.hook, reapplied: true } } : undefined),
  isReapplied: (signal) => isHookMessage(signal) && signal.hook.reapplied === true,
  afterReset: reclaimAfterReset,

  urgentEffects({ head, work }): HookEffect[] | undefined {
    const unclaimed = hooksOf(work)?.unclaimed;
    const run = openRun(head);
    return run && unclaimed?.size ? [{ kind: 'hooks.takeFreeTokens', run, hooks: [...unclaimed] }] : undefined;
  },

  effects({ head, work, events }, isResumed): HookEffect[] | undefined {
    const hooks = hooksOf(work);
    if (!hooks) return undefined;
    const run = head.run!;
    const requests = isResumed
      ? events.flatMap(
          (event) => (event.type.startsWith('hook') && 'seq' in event && hooks.requests.get(event.seq!)) || [],
        )
      : [...hooks.requests.values()];
    return [
      ...requests.map((request) => ({ kind: 'hooks.request', run, request }) as const),
      ...[...hooks.unclaimed].map((hook) => ({ kind: 'hooks.claim', run, hook }) as const),
    ];
  },
};
