import type { Draft } from '../../engine/draft';
import type { RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { OpenWork } from '../../engine/open-work';
import { type HookRequest, isHeritable, isHookMessage, newHookId, type OpenHook, Unread } from './state';

const byWork = new WeakMap<OpenWork, OpenHooks>();

/** Undefined if the run has had nothing to do with hooks. */
export function hooksOf(work: OpenWork | undefined): OpenHooks | undefined {
  return work && byWork.get(work);
}

export function foldHooks(work: OpenWork, event: RunEvent, run?: Run): void {
  if (event.type === 'externalResolved') return hooksOf(work)?.apply(event, run);
  if (!isHookMessage(event) && !event.type.startsWith('hook')) return;
  if (!byWork.has(work)) byWork.set(work, new OpenHooks());
  byWork.get(work)!.apply(event, run);
}

/** A run's hooks: a fold over its journal, like the rest of its open work. */
export class OpenHooks {
  /** By token. */
  readonly open = new Map<string, OpenHook>();
  readonly unclaimed = new Set<OpenHook>();
  /** By `seq`. */
  readonly requests = new Map<number, HookRequest>();
  readonly unread = new Unread();

  /** With `run`, it also updates the states of the hooks in the run's header. */
  apply(event: RunEvent, run?: Run): void {
    switch (event.type) {
      case 'hookOpened': {
        const { spec, tenure, atMs } = event;
        const inherited = this.open.get(spec.token);
        return this.put({ tenure, sinceMs: atMs, ...inherited, spec, isOpenedHere: true }, false, run);
      }
      case 'hookInherited': {
        const { spec, tenure, sinceMs, claimed = false } = event;
        const beforeReset = this.open.get(spec.token);
        return this.put({ isOpenedHere: false, ...beforeReset, spec, tenure, sinceMs }, claimed, run);
      }
      case 'hookClaimed':
        if (event.conflict === undefined) this.unclaimed.delete(this.open.get(event.token)!);
        else this.remove(event.token, run);
        return;
      case 'signaled': {
        if (!isHookMessage(event)) return;
        this.unread.add(event);
        const hook = this.open.get(event.hook.token);
        if (hook) hook.firstMessage ??= event.hook;
        return;
      }
      case 'hookRead': {
        const hook = this.open.get(event.token);
        if (hook) hook.firstMessage ??= this.unread.first(event.token)?.hook;
        this.unread.read(event.token, event.id);
        if (event.seq !== undefined) this.requests.set(event.seq, { ...event, seq: event.seq });
        return;
      }
      case 'hookClosed': {
        const hook = this.remove(event.token, run);
        this.unread.drop(event.token);
        // The code may close a hook in the very activation that tells it of a conflict.
        if (!hook) return;
        if (run) (run.hooks ??= {})[hook.tenure] = 'releasing';
        this.requests.set(event.seq, { ...event, hook });
        return;
      }
      case 'hookResumed':
        this.requests.set(event.seq, event);
        return;
      case 'externalResolved': {
        const request = this.requests.get(event.seq);
        this.requests.delete(event.seq);
        if (run && request?.type === 'hookClosed') removeFromHeader(run, request.hook.tenure);
        return;
      }
      default:
    }
  }

  get isAtRest(): boolean {
    return this.open.size + this.requests.size === 0;
  }

  /**
   * The events that the next run begins with after continue-as-new, so that no message finds a token without a holder.
   */
  passOn(atMs: number): RunEvent[] {
    const heritable = [...this.open.values()].filter(isHeritable);
    const held = new Set(heritable.map(({ spec }) => spec.token));
    const inherited = heritable.flatMap((hook): RunEvent[] => {
      const { tenure, spec, sinceMs } = hook;
      const claimed = !this.unclaimed.has(hook) || undefined;
      return [{ type: 'hookInherited', atMs, tenure, spec, sinceMs, claimed }, ...this.unread.of(spec.token)];
    });
    return inherited.concat(this.unread.backlogOfReset().filter(({ hook }) => !held.has(hook.token)));
  }

  private put(hook: OpenHook, isClaimed: boolean, run: Run | undefined): void {
    const { token, once } = hook.spec;
    this.remove(token, run);
    this.open.set(token, hook);
    if (!isClaimed) this.unclaimed.add(hook);
    if (!run) return;
    const isFull = hook.firstMessage ?? this.unread.first(token);
    (run.hooks ??= {})[hook.tenure] = !once ? 'open' : isFull ? 'full' : 'once';
  }

  private remove(token: string, run: Run | undefined): OpenHook | undefined {
    const hook = this.open.get(token);
    if (!hook) return undefined;
    this.open.delete(token);
    this.unclaimed.delete(hook);
    if (run) removeFromHeader(run, hook.tenure);
    return hook;
  }
}

function removeFromHeader(run: Run, tenure: string): void {
  if (!run.hooks) return;
  delete run.hooks[tenure];
  for (const _ in run.hooks) return;
  run.hooks = undefined;
}

/**
 * The hooks in a reset run's copied journal have ended, or will end with the old run. So the new run claims their
 * tokens again, under new hook ids.
 */
export function reclaimAfterReset(draft: Draft): void {
  const run = draft.head.run!;
  [...(hooksOf(draft.work)?.open.values() ?? [])].forEach(({ spec, sinceMs }, index) => {
    const tenure = newHookId(run.runId, `r${index}`);
    draft.record({ type: 'hookInherited', atMs: draft.nowMs, tenure, spec, sinceMs });
  });
}
