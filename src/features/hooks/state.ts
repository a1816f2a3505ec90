import type { EventOf, RunEvent } from '../../engine/events';
import type { HookSpec, HookStamp } from '../../engine/feature-records';
import type { Run } from '../../engine/head';

// A hook is a run's unbroken hold on a token. It lasts through continue-as-new, and once it has ended its id, stored as
// `tenure`, is never used again. The run's header says which hooks take messages, so a message and a close cannot both
// win. The token's own record (see `mailboxes.ts`) only points at a hook, and lists the kept messages.

export const MAX_HOOKS = 1_000;
export const MAX_KEPT_MESSAGES = 1_000;

export type HookMessage = EventOf<'signaled'> & { hook: HookStamp };

export interface OpenHook {
  tenure: string;
  spec: HookSpec;
  sinceMs: number;
  /** False while the hook is only inherited, and this run's code has not created it again. */
  isOpenedHere: boolean;
  firstMessage?: HookStamp;
}

/** A change to a token's record, or a message to a token, that a run has asked for and that is not done yet. */
export type HookRequest =
  (EventOf<'hookRead'> & { seq: number }) | (EventOf<'hookClosed'> & { hook: OpenHook }) | EventOf<'hookResumed'>;

export function isHookMessage(event: RunEvent): event is HookMessage {
  return event.type === 'signaled' && event.hook !== undefined;
}

export function takesMessages(run: Run | undefined, tenure: string): boolean {
  const state = run?.status === 'RUNNING' ? run.hooks?.[tenure] : undefined;
  return state === 'open' || state === 'once';
}

export function holdsHook(run: Run | undefined, tenure: string): boolean {
  return takesMessages(run, tenure) || (run?.status === 'RUNNING' && run.hooks?.[tenure] === 'full');
}

/**
 * Whether the hook passes to the next run after continue-as-new. An escalation without a token of its own does not,
 * since the next run could not create it again.
 */
export function isHeritable({ isOpenedHere, spec }: OpenHook): boolean {
  return isOpenedHere && spec.kind !== 'escalation';
}

export function newHookId(runId: string, count: number | string): string {
  return `${runId.slice(-12)}-${count}`;
}

/** The messages that the code has not taken. The code and the fold of its journal each keep one, by the same rules. */
export class Unread {
  private readonly byToken = new Map<string, Map<string, HookMessage>>();
  /** A reset can bring a message twice: as a copy, and from the token's record. */
  private readonly readIds = new Set<string>();
  private readonly readTokens = new Set<string>();

  add(message: HookMessage): void {
    const { token, id } = message.hook;
    if (this.readIds.has(id)) return;
    this.byToken.set(token, (this.byToken.get(token) ?? new Map<string, HookMessage>()).set(id, message));
  }

  of(token: string): HookMessage[] {
    return [...(this.byToken.get(token)?.values() ?? [])];
  }

  /**
   * The unread messages that a reset copied, for the tokens that the code has read from. Those of other tokens may
   * never be read, and would lengthen the history of every later run.
   */
  backlogOfReset(): HookMessage[] {
    return [...this.readTokens].flatMap((token) => this.of(token)).filter(({ hook }) => hook.reapplied);
  }

  first(token: string): HookMessage | undefined {
    return this.byToken.get(token)?.values().next().value;
  }

  read(token: string, id: string): void {
    this.readIds.add(id);
    this.readTokens.add(token);
    this.remove(token, id);
  }

  /** Gives up the messages of a hook that has closed. */
  drop(token: string): void {
    for (const { hook } of this.of(token)) if (!hook.reapplied) this.remove(token, hook.id);
  }

  private remove(token: string, id: string): void {
    const messages = this.byToken.get(token);
    if (messages?.delete(id) && messages.size === 0) this.byToken.delete(token);
  }
}
