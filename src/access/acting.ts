import { ambient } from '../base/ambient';
import { show } from '../base/show';
import type { SentBy } from '../engine/events';
import type { Actor } from '../storage/audit/records';

/** A longer identity is cut short in histories, where every commit may write it again. */
const MAX_IDENTITY_LENGTH = 256;

/** What `actingAs` has said of the calling code. It takes the place of what a client says of itself. */
export function currentActor(): Partial<Actor> | undefined {
  return ambient.getStore()?.actor?.current;
}

/** Client calls made in `fn` are recorded as those of `actor`. */
export async function actingAs<R>(actor: Partial<Actor>, fn: () => Promise<R>): Promise<R> {
  const held: { current: Partial<Actor> | undefined } = { current: { ...currentActor(), ...actor } };
  try {
    return await ambient.run({ ...ambient.getStore(), actor: held }, fn);
  } finally {
    // A socket that was opened inside `fn` carries this async context for as long as it lives.
    held.current = undefined;
  }
}

/** The fields by which a request names its sender. */
export function sentBy({ identity, verified }: Actor): SentBy {
  const short = String(identity).slice(0, MAX_IDENTITY_LENGTH);
  return verified ? { identity: short, verified } : { identity: short };
}

export async function withReason<R>(reason: string, fn: () => Promise<R>): Promise<R> {
  if (typeof reason !== 'string') throw new TypeError(`A reason must be a string, but is ${show(reason)}.`);
  return actingAs({ reason }, fn);
}
