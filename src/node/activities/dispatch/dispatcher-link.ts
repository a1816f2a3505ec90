import { type Cancel, every } from '../../../base/clock';
import { RELEASED_LANE, WAITING_LANE } from '../../../engine/lanes';
import type { Demand, DispatcherState, Release } from '../../../storage/dispatch-messages';
import { isDenial } from '../../../storage/store';
import { BEAT_MS, type DispatchHost } from './dispatch-host';
import { Dispatcher } from './dispatcher';

const MISSED_BEATS = 3;
const ASK_MS = 1_000;
/** Until a queue has had a waiting task, a worker looks for one this seldom, in case it has missed the notice. */
const BEATS_PER_FIRST_LOOK = 15;

interface LinkEvents {
  /** `isNew` is set for the first word from a dispatcher. */
  onState(state: DispatcherState, isNew: boolean): void;
  onBeat(): void;
}

/** A worker's way to its task queue's dispatcher. If tasks wait and no dispatcher answers, the worker becomes it. */
export class DispatcherLink {
  /** Whether the task queue is known to use the waiting and released lanes. */
  isInUse = false;
  /** Set if this login may not read the task stream, as one that was made for an earlier release may not. */
  isDenied = false;
  private own: Dispatcher | undefined;
  private latest: Pick<DispatcherState, 'id' | 'term'> = { id: '', term: 0 };
  private missedBeats = Infinity;
  /** The dispatcher has left a demand unanswered, and gets no other until it is heard again. */
  private isLate = false;
  private beats = 0;
  private isSeeking = false;
  private mustSeekAgain = false;
  private hasComplained = false;
  private isClosed = false;
  private readonly stops: Cancel[] = [];

  constructor(
    private readonly host: DispatchHost,
    private readonly events: LinkEvents,
  ) {}

  start(): void {
    const { mesh, taskQueue } = this.host;
    if (this.isClosed) return;
    this.stops.push(
      mesh.channels.dispatcherStates(taskQueue).listen((state) => state.id !== this.own?.id && this.hear(state)),
      every(mesh.clock, BEAT_MS, () => this.beat()),
      mesh.store.onReconnect(() => void this.seek()),
    );
    void this.seek();
  }

  /** Says that a task has been stored in the waiting lane. */
  noteArrival(): void {
    this.isInUse = true;
    if (this.isDenied) this.complain();
    void this.seek();
  }

  noteNewThrottles(): void {
    this.own?.wake();
  }

  /** Undefined if there is no dispatcher to ask. Never rejects. */
  async ask(demand: Demand): Promise<Release | undefined> {
    const { mesh, taskQueue } = this.host;
    if (this.own) return this.own.release(demand);
    if (!this.isHeard || this.isLate) return undefined;
    const answer = await mesh.channels.demands(taskQueue).ask(demand, ASK_MS);
    if (typeof answer === 'object') return answer;
    if (answer === 'nobody') this.noteGone();
    else this.isLate = true;
    return undefined;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const stop of this.stops.splice(0)) stop();
    await this.own?.stop();
  }

  private get isHeard(): boolean {
    return this.own !== undefined || this.missedBeats < MISSED_BEATS;
  }

  private hear(state: DispatcherState): void {
    const { own, latest } = this;
    if (state.hasStopped) {
      if (state.id === own?.id) this.own = undefined;
      if (state.id === latest.id) this.noteGone();
      return;
    }
    if (this.isHeard && outranks(latest, state)) return;
    this.latest = { id: state.id, term: state.term };
    this.missedBeats = 0;
    this.isLate = false;
    this.isInUse = true;
    if (own && own.id !== state.id) void own.stop();
    this.events.onState(state, state.id !== latest.id);
  }

  private noteGone(): void {
    this.missedBeats = Infinity;
    void this.seek();
  }

  private beat(): void {
    this.missedBeats++;
    if (this.isInUse || ++this.beats % BEATS_PER_FIRST_LOOK === 0) void this.seek();
    this.events.onBeat();
  }

  private async seek(): Promise<void> {
    this.mustSeekAgain = true;
    if (this.isSeeking) return;
    this.isSeeking = true;
    // A worker that has not started has not read the throttles.
    while (this.mustSeekAgain && this.stops.length > 0 && !this.isHeard && !this.isDenied) {
      this.mustSeekAgain = false;
      await this.takeOverIfNeeded().catch((error: unknown) => {
        if (isDenial(error)) this.isDenied = true;
        else this.host.mesh.failures.report('look for waiting tasks')(error);
      });
    }
    this.isSeeking = false;
  }

  private async takeOverIfNeeded(): Promise<void> {
    const { mesh, taskQueue } = this.host;
    if (!mesh.waiting.mayBeUsed && !this.isInUse) return;
    if (!(await mesh.waiting.hasAny(taskQueue, WAITING_LANE))) {
      if (!this.isInUse && (await mesh.waiting.hasAny(taskQueue, RELEASED_LANE))) this.isInUse = true;
      return;
    }
    this.isInUse = true;
    const answer = await mesh.channels.demands(taskQueue).ask({ count: 0 }, ASK_MS);
    if (typeof answer === 'object' || this.isHeard || this.isClosed) return;
    this.own = new Dispatcher(this.host, this.latest.term + 1, (state) => this.hear(state));
    this.own.start();
  }

  private complain(): void {
    const { logger, taskQueue } = this.host;
    if (this.hasComplained) return;
    this.hasComplained = true;
    const remedy = 'Give it the permissions that "jetmesh permissions activities" prints now, and restart the worker.';
    logger.warn(`This NATS login may not dispatch tasks that have a fairness key. ${remedy}`, { taskQueue });
  }
}

function outranks(one: Pick<DispatcherState, 'id' | 'term'>, other: Pick<DispatcherState, 'id' | 'term'>): boolean {
  return one.term > other.term || (one.term === other.term && one.id > other.id);
}
