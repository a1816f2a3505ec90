import { inParallel } from '../../base/parallel';
import type { Effect, FeatureEffect } from '../../engine/effects';
import type { EffectHandler } from './feature-driver';
import { OTHER_HANDLERS, SEND_HANDLERS, type TurnScope } from './handlers';

const SENDS_IN_FLIGHT = 256;

type AnyHandler = EffectHandler<any, TurnScope>;

const SENDS = new Map<string, AnyHandler>(Object.entries(SEND_HANDLERS));
const OTHERS = new Map<string, AnyHandler>(Object.entries(OTHER_HANDLERS));

/**
 * Performs a committed turn's effects in their order, except that consecutive sends go in parallel. Returns a promise
 * only if an effect must be waited for.
 */
export function performEffects(effects: Effect[], scope: TurnScope, from = 0): Promise<void> | undefined {
  for (let next = from; next < effects.length;) {
    let end = next;
    while (end < effects.length && SENDS.has(effects[end].kind)) end++;
    const done =
      end > next + 1
        ? inParallel(effects.slice(next, end), SENDS_IN_FLIGHT, (send) => perform(send, scope)!)
        : perform(effects[next], scope);
    const rest = (next = Math.max(end, next + 1));
    if (done) return done.then(() => performEffects(effects, scope, rest));
  }
  return undefined;
}

function perform(effect: Effect, scope: TurnScope): Promise<unknown> | undefined {
  const { kind } = effect;
  const handler = OTHERS.get(kind) ?? SENDS.get(kind) ?? featureHandler(kind as FeatureEffect['kind'], scope);
  return handler(effect, scope) ?? undefined;
}

function featureHandler(kind: FeatureEffect['kind'], { access }: TurnScope): AnyHandler {
  const handler = access.features.map(({ handlers }) => handlers?.[kind]).find(Boolean);
  if (handler) return handler;
  throw new Error(`No feature has a handler for the effect "${kind}".`);
}
