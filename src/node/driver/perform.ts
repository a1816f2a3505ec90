import { inParallel } from '../../base/parallel';
import type { Effect } from '../../engine/effects';
import type { EffectHandler } from './feature-driver';
import { OTHER_HANDLERS, SEND_HANDLERS, type TurnScope } from './handlers';

const SENDS_IN_FLIGHT = 256;

type AnyHandlers = Partial<Record<string, EffectHandler<any, TurnScope>>>;

/** Performs a committed turn's effects in their order, except that consecutive sends go in parallel. */
export async function performEffects(effects: Effect[], scope: TurnScope): Promise<void> {
  const senders: AnyHandlers = SEND_HANDLERS;
  for (let next = 0; next < effects.length;) {
    let end = next;
    while (end < effects.length && senders[effects[end].kind]) end++;
    const done =
      end > next + 1
        ? inParallel(effects.slice(next, end), SENDS_IN_FLIGHT, async (send) => senders[send.kind]!(send, scope))
        : handlerOf(effects[next], scope)(effects[next], scope);
    if (done) await done;
    next = Math.max(end, next + 1);
  }
}

function handlerOf({ kind }: Effect, { access }: TurnScope): EffectHandler<Effect, TurnScope> {
  const own = (OTHER_HANDLERS as AnyHandlers)[kind] ?? (SEND_HANDLERS as AnyHandlers)[kind];
  const handler = own ?? access.features.map(({ handlers }) => (handlers as AnyHandlers)?.[kind]).find(Boolean);
  if (handler) return handler;
  throw new Error(`No feature has a handler for the effect "${kind}".`);
}
