// Decides which failures mean that a node cannot do its work. Nothing here does I/O or reads a clock.
import type { Stall, StallCause } from '../../model/stalls';
import type { RetriedCall, StoreError } from '../../storage/store';

/** An election takes up to 9 s, and twice that after a split vote. A call then needs a few seconds to notice. */
const UNANSWERED_MS = 25_000;
/** NATS has said no, which no election explains. */
const REFUSED_MS = 5_000;
/** A call that has not failed for this long is no longer being tried. One try can take 20 s. */
const FORGET_MS = 30_000;
/** The oldest calls are the ones that tell of a stall, so later ones can be left out. */
const MAX_CALLS = 1_000;

/** A stall, with what it is limited to. */
export interface ScopedStall extends Stall {
  /** The consumer that gets no messages. */
  lane?: string;
}

interface Failing {
  firstAt: number;
  lastAt: number;
  error: StoreError;
}

/**
 * The store calls that keep failing. Each is timed by itself, so that a series of short outages, as in a rolling
 * restart of the servers, does not add up to a stall.
 */
export class FailingCalls {
  private readonly calls = new Map<RetriedCall, Failing>();

  note(call: RetriedCall, error: StoreError, at: number): void {
    const known = this.calls.get(call);
    if (known && at - known.lastAt <= FORGET_MS) Object.assign(known, { lastAt: at, error });
    else if (known || call.lane !== undefined || this.calls.size < MAX_CALLS)
      this.calls.set(call, { firstAt: at, lastAt: at, error });
  }

  /** Forgets the calls that have ended. */
  prune(at: number): void {
    for (const [call, { lastAt }] of this.calls) if (call.isOver || at - lastAt > FORGET_MS) this.calls.delete(call);
  }

  /** The latest errors of the calls that NATS has left unanswered more than once. */
  unanswered(): StoreError[] {
    const repeated = [...this.calls.values()].filter(({ firstAt, lastAt }) => lastAt > firstAt);
    return repeated.map(({ error }) => error).filter(({ code }) => code === 'unavailable');
  }

  /** One stall for each consumer that fails, and one for each other cause. */
  stalls(isExplained: (error: StoreError) => boolean): ScopedStall[] {
    const stalled = [...this.calls].filter(
      ([, { firstAt, lastAt, error }]) =>
        lastAt - firstAt >= (error.code === 'unavailable' ? UNANSWERED_MS : REFUSED_MS) && !isExplained(error),
    );
    const stalls = new Map<string, ScopedStall>();
    const ofLanes = new Set(stalled.flatMap(([{ lane }, { error }]) => (lane === undefined ? [] : error.message)));
    for (const [{ lane }, { error }] of stalled) {
      // A node that is starting waits for its consumers, and that wait fails with their errors.
      if (lane === undefined && ofLanes.has(error.message)) continue;
      const cause = causeOf(error, lane);
      if (!stalls.has(lane ?? cause)) stalls.set(lane ?? cause, { cause, message: messageOfStall(error), lane });
    }
    return [...stalls.values()];
  }
}

function causeOf({ code }: StoreError, lane: string | undefined): StallCause {
  if (code === 'unavailable') return code;
  if (lane !== undefined) return 'consumer';
  return code === 'full' ? code : 'refused';
}

/** The error's advice is for a caller, and the node has been trying again all along. */
function messageOfStall({ message }: StoreError): string {
  return message.replace(/Try again\.$/, 'Check that most of the NATS cluster is up.');
}

/** One stall for each cause. */
export function summarize(stalls: readonly Stall[]): Stall[] {
  return [...new Set(stalls.map(({ cause }) => cause))].map((cause) => {
    const [{ message }, ...others] = stalls.filter((stall) => stall.cause === cause);
    return { cause, message: others.length > 0 ? `${message} The same goes for ${others.length} more.` : message };
  });
}
