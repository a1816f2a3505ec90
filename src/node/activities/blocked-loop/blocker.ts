import { createHook } from 'node:async_hooks';
import { isMainThread } from 'node:worker_threads';
import { ambient } from '../../../base/ambient';
import type { AttemptContext } from '../context';
import { Hold } from './hold';
import { type LoopState, NO_ATTEMPT, UNKNOWN } from './table';

const MAX_SIGHTINGS = 100;
const MAX_FRAMES = 12;

/** What the main thread was running when the lease thread interrupted it. */
export interface Sighting {
  hold: Hold | undefined;
  stack: string;
}

function currentHold(): Hold | undefined {
  const hold = (ambient.getStore()?.activityContext as AttemptContext | undefined)?.source?.hold;
  return hold instanceof Hold ? hold : undefined;
}

/**
 * Finds out whose code blocks the event loop. An attempt names itself until its first await. After that, the lease
 * thread interrupts the main thread through the inspector, which costs nothing until there is a block.
 *
 * An interruption has to wait for a native call such as `execSync` to return. That is too late to decide whose heartbeat
 * timeout counts, so while any attempt has one, an async hook notes the owner of every callback.
 */
export class BlockerFinder {
  /** What the lease thread evaluates to interrupt this one. The inspector reaches only a process's main thread. */
  readonly interruption: string | undefined;
  private sightings: { hold: Hold | undefined; trace: { stack?: string } }[] = [];
  private heartbeating = 0;
  private readonly hook = createHook({ before: () => void this.noteOwner() });

  constructor(private readonly state: LoopState) {
    state.blocker = UNKNOWN;
    if (!isMainThread) return;
    // Each copy of the package in the process has its own.
    const name = `jetmesh.interruption.${Math.random()}`;
    Object.defineProperty(process, Symbol.for(name), { value: () => this.onInterruption() });
    this.interruption = `process[Symbol.for('${name}')]()`;
  }

  countHeartbeating(change: 1 | -1): void {
    this.heartbeating += change;
    if (this.heartbeating > 0) return void this.hook.enable();
    this.hook.disable();
    this.state.blocker = UNKNOWN;
  }

  /** Call whenever the event loop turns. Returns the sighting to blame for the block that has ended, if there is one. */
  takeSighting(): Sighting | undefined {
    const { sightings } = this;
    this.state.blocker = UNKNOWN;
    if (sightings.length === 0) return undefined;
    this.sightings = [];
    const timesSeen = (hold: Hold | undefined): number =>
      hold ? sightings.filter((one) => one.hold === hold).length : 0;
    const { hold, trace } = sightings.reduce((most, one) => (timesSeen(one.hold) > timesSeen(most.hold) ? one : most));
    // The first lines are the heading, and the frames of the interruption itself.
    const frames = (trace.stack ?? '').split('\n').slice(3, 3 + MAX_FRAMES);
    return { hold, stack: frames.join('\n') };
  }

  private noteOwner(): Hold | undefined {
    const hold = currentHold();
    this.state.blocker = hold?.row?.index ?? NO_ATTEMPT;
    return hold;
  }

  /** Runs in the midst of other code, so it must change nothing that any other code uses. */
  private onInterruption(): void {
    const trace = {};
    Error.captureStackTrace(trace, this.onInterruption);
    const hold = this.noteOwner();
    if (this.sightings.length < MAX_SIGHTINGS) this.sightings.push({ hold, trace });
    this.state.interruptions++;
  }
}
