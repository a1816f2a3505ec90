import { type Cancel, poll } from '../../base/clock';
import { DEFAULT_LANE, LANE_WEIGHTS, RELEASED_LANE, TASK_LANES, type TaskLane, WAITING_LANE } from '../../engine/lanes';
import type { Mesh } from '../../storage/mesh';
import type { Consumer, Delivery } from '../../storage/store';
import type { ReleasedLane } from './dispatch/released-lane';

const LOOK_AROUND_MS = 1_000;
/** A lane that has never had a task is tried only at one look in this many. A notice announces its first. */
const DORMANT_LOOKS = 5;
const DEFAULT_LANE_REST_MS = 25;
const MAX_HINT_TIMERS = 1_000;

interface LaneState {
  readonly name: TaskLane | typeof RELEASED_LANE;
  readonly consumer: Pick<Consumer, 'fetch' | 'close'>;
  /** Rises with each hint that the lane has tasks. 0 means that the lane was found empty after the last hint. */
  hints: number;
  /** Stride scheduling: the lane that has had the least, for its weight, gets the next slot. */
  served: number;
}

/**
 * Pulls tasks, and never more than there are free slots. Usually all the demand waits on the default lane. While
 * another lane has tasks, slots are shared out by weight instead, through pulls that do not wait.
 */
export class TaskIntake {
  private readonly lanes: (LaneState & { consumer: Consumer })[];
  private readonly main: LaneState & { consumer: Consumer };
  private readonly dispatched: LaneState;
  private readonly stopLooking: Cancel;
  private readonly hintTimers = new Map<number, Cancel>();
  /** The `served` of the lane that got the latest slot. */
  private lastServed = 0;
  private looks = 0;
  private taken = 0;
  private fetching = 0;
  /** Nothing is pulled while `unstarted`, since the node may not have read the throttles yet. */
  private mode: 'unstarted' | 'waiting' | 'switching' | 'sharing' | 'closed' = 'unstarted';
  private isRefillPlanned = false;

  constructor(
    private readonly mesh: Mesh,
    taskQueue: string,
    private readonly released: ReleasedLane,
    /** How many tasks the worker may hold. Throttles change it. */
    private readonly capacity: () => number,
    onDelivery: (delivery: Delivery) => void,
    /** The share of the slots that may be promised to the queue at a time. The rest are for `takeSlot`. */
    private readonly promisedShare: number,
  ) {
    const queue = mesh.tasks.queue(taskQueue);
    const receive = (delivery: Delivery): void => {
      this.taken++;
      this.planRefill();
      onDelivery(delivery);
    };
    this.lanes = TASK_LANES.map((name) => ({
      name,
      consumer: queue.consume(mesh.tasks.lane(name), receive, mesh.failures.reportRetried),
      hints: 1,
      served: 0,
    }));
    this.main = this.lanes.find(({ name }) => name === DEFAULT_LANE)!;
    this.dispatched = { name: RELEASED_LANE, consumer: released, hints: 0, served: 0 };
    released.onDelivery = receive;
    released.onHint = () => {
      this.dispatched.hints++;
      this.planRefill();
    };
    // Retries and a dead worker's tasks come back to their lanes with no notice.
    this.stopLooking = poll(mesh.clock, LOOK_AROUND_MS, () => this.lookAround());
  }

  async start(): Promise<void> {
    await Promise.all(this.lanes.map(({ consumer }) => consumer.ready()));
    if (this.mode === 'unstarted') this.mode = 'waiting';
    this.released.start();
    this.refill();
  }

  /**
   * Takes a slot for a task that does not come from the queue. While the queue has tasks, the pulls leave no slot free
   * for this.
   */
  takeSlot(): boolean {
    if (this.mode !== 'waiting' || this.unpromised <= 0) return false;
    this.taken++;
    return true;
  }

  releaseSlot(): void {
    this.taken--;
    this.planRefill();
  }

  /** Says that the capacity has changed. */
  reconsider(mayHaveFallen: boolean): void {
    if (mayHaveFallen) void this.main.consumer.withdraw().then(() => this.planRefill());
    else this.planRefill();
  }

  /** Says that a lane, or any lane, may have tasks. */
  hint(name?: string): void {
    if (name === WAITING_LANE) return this.released.noteArrival();
    if (name === undefined) this.released.lookForLeftovers();
    for (const lane of this.lanes) if (name === undefined || lane.name === name) lane.hints++;
    this.planRefill();
  }

  /** Looks at the lanes when a task that was returned with a delay falls due. */
  hintAt(timeMs: number): void {
    const atMs = Math.ceil(timeMs / 50) * 50;
    if (this.hintTimers.has(atMs) || this.hintTimers.size >= MAX_HINT_TIMERS || this.mode === 'closed') return;
    const onDue = (): void => {
      this.hintTimers.delete(atMs);
      this.hint();
    };
    this.hintTimers.set(atMs, this.mesh.clock.at(atMs, onDue));
  }

  async close(): Promise<void> {
    this.mode = 'closed';
    for (const stop of [this.stopLooking, ...this.hintTimers.values()]) stop();
    await Promise.all([...this.lanes, this.dispatched].map(({ consumer }) => consumer.close()));
  }

  private lookAround(): void {
    this.released.lookForLeftovers();
    const triesAll = ++this.looks % DORMANT_LOOKS === 0;
    for (const { name, consumer } of this.lanes) if (triesAll || !consumer.isDormant) this.hint(name);
  }

  private get unpromised(): number {
    return this.capacity() - this.taken - this.fetching - this.main.consumer.outstanding;
  }

  /** Slots freed in one turn of the event loop are asked for together. */
  private planRefill(): void {
    if (this.isRefillPlanned) return;
    this.isRefillPlanned = true;
    this.mesh.clock.defer(() => {
      this.isRefillPlanned = false;
      this.refill();
    });
  }

  private refill(): void {
    const { main } = this;
    const others: LaneState[] = this.lanes.filter((lane) => lane !== main && lane.hints > 0);
    if (this.dispatched.hints > 0) others[this.released.hasTasks ? 'unshift' : 'push'](this.dispatched);
    if (this.mode === 'sharing' && others.length === 0) this.mode = 'waiting';
    if (this.mode === 'sharing') return this.share(main.hints > 0 ? [main, ...others] : others);
    if (this.mode !== 'waiting') return;
    // One slot is used to try the other lanes, even if it is promised to the default lane, whose pull is only waiting.
    if (others.length > 0 && this.fetching === 0 && this.taken < this.capacity()) void this.fetch(others[0], 1);
    const mostPromised = Math.ceil(this.capacity() * this.promisedShare);
    const wanted = Math.min(this.unpromised, mostPromised - main.consumer.outstanding);
    // The server takes turns among pulls, not workers, so a worker that topped up with many small pulls would get ever
    // more of the tasks. With this rule each worker has one or two pulls open.
    if (wanted > 0 && wanted >= 4 * main.consumer.outstanding) main.consumer.request(wanted);
  }

  private share(lanes: LaneState[]): void {
    const weights = new Map(lanes.map((lane) => [lane, this.weightOf(lane, lanes)]));
    const dueAt = (lane: LaneState): number => lane.served + 1 / weights.get(lane)!;
    // A lane gets no credit for the time that it was empty.
    for (const lane of lanes) lane.served = Math.max(lane.served, this.lastServed - 1 / weights.get(lane)!);
    const counts = new Map<LaneState, number>();
    for (let free = this.capacity() - this.taken - this.fetching; free > 0; free--) {
      const lane = lanes.reduce((best, other) => (dueAt(other) < dueAt(best) ? other : best));
      this.lastServed = lane.served = dueAt(lane);
      counts.set(lane, (counts.get(lane) ?? 0) + 1);
    }
    for (const [lane, count] of counts) void this.fetch(lane, count);
  }

  /** Within a priority, the tasks in its own lane, which have no key, count as one key of weight 1. */
  private weightOf({ name }: LaneState, lanes: LaneState[]): number {
    const keys = this.released.hasTasks ? this.released.weights : {};
    if (name !== RELEASED_LANE) return LANE_WEIGHTS[name] / (1 + (keys[name === 'bulk' ? DEFAULT_LANE : name] ?? 0));
    let sum = 0;
    for (const priority of TASK_LANES) {
      const unkeyed = lanes.some((lane) => lane.name === priority) ? 1 : 0;
      if (keys[priority] > 0) sum += (LANE_WEIGHTS[priority] * keys[priority]) / (keys[priority] + unkeyed);
    }
    return sum || LANE_WEIGHTS[DEFAULT_LANE];
  }

  private async fetch(lane: LaneState, count: number): Promise<void> {
    const { hints } = lane;
    this.fetching += count;
    const delivered = await lane.consumer.fetch(count);
    this.fetching -= count;
    if (lane === this.dispatched) lane.hints = this.released.isDrained ? 0 : 1;
    else if (delivered < count && lane.hints === hints) {
      lane.hints = 0;
      if (lane === this.main) this.mesh.clock.after(DEFAULT_LANE_REST_MS, () => this.hint(DEFAULT_LANE));
    }
    if (delivered > 0 && lane.hints > 0 && lane !== this.main && this.mode === 'waiting') {
      this.mode = 'switching';
      await this.main.consumer.withdraw();
      if (this.mode === 'switching') this.mode = 'sharing';
    }
    this.planRefill();
  }
}
