import { hasPrivateLane, LANE_READER, RELEASED_LANE } from '../../../engine/lanes';
import type { Progress, Task } from '../../../engine/task';
import type { Demand, KeyUse, KeyWeights, LimitedTask } from '../../../storage/dispatch-messages';
import { type Consumer, type Delivery, isDenial } from '../../../storage/store';
import type { QueuedTask } from '../../../storage/tasks';
import type { DispatchHost } from './dispatch-host';
import { DispatcherLink } from './dispatcher-link';

/** Keeps a message about limited tasks well below the smallest `max_payload`. */
const TASKS_PER_MESSAGE = 32;
/** How long a worker asks for no task of a type that it lacks, once it has heard that a poller takes it. */
const LEFT_TO_POLLERS_MS = 30_000;
const MAX_TYPES_LEFT = 100;

/**
 * A worker's side of dispatching. To the intake it is one more lane, whose `fetch` gets the next tasks that may run: it
 * has the dispatcher release them, and then pulls them. So each is chosen when a slot is free for it, and has an
 * ordinary lease from then on.
 */
export class ReleasedLane {
  /** Called when a fetch may get something. */
  onHint: () => void = () => {};
  onDelivery: (delivery: Delivery) => void = () => {};
  /** Whether the dispatcher has tasks that this worker could run, as far as it has said. */
  hasTasks = false;
  weights: KeyWeights = {};
  private readonly link: DispatcherLink;
  private consumer: Consumer | undefined;
  /** Above 0 if the lane may hold tasks that no fetch is coming for: retries, and those of a worker that died. */
  private leftovers = 0;
  /** Counts the times that the dispatcher has said that it has tasks. */
  private notices = 0;
  /** The throttled types that have tasks waiting for room in this worker. */
  private heldBack: string[] = [];
  private readonly leftToPollers = new Set<string>();
  private isRoomPromised = false;
  private unsent: Required<Pick<KeyUse, 'ended' | 'refused'>> | undefined;
  private laneExists = false;
  private mayPutBack = true;
  private isClosed = false;

  constructor(
    private readonly host: DispatchHost,
    private readonly jobs: () => Iterable<{ task: Task; hasBegun: boolean }>,
  ) {
    this.link = new DispatcherLink(host, {
      onState: ({ hasTasks, weights }, isNew) => {
        this.weights = weights;
        if (isNew) this.tellHeld();
        if (hasTasks) this.noteTasks();
      },
      onBeat: () => this.tellHeld(),
    });
  }

  /** Whether a fetch could get nothing more. */
  get isDrained(): boolean {
    return !this.hasTasks && this.leftovers === 0;
  }

  start(): void {
    this.link.start();
  }

  noteArrival(): void {
    this.link.noteArrival();
  }

  lookForLeftovers(): void {
    if (!this.link.isInUse) return;
    this.leftovers++;
    this.onHint();
  }

  leaveToPollers(activityType: string): void {
    const { leftToPollers } = this;
    if (leftToPollers.has(activityType) || leftToPollers.size >= MAX_TYPES_LEFT) return;
    leftToPollers.add(activityType);
    this.host.mesh.clock.after(LEFT_TO_POLLERS_MS, () => leftToPollers.delete(activityType));
  }

  /** Says that a throttled type may have room. With `hasChanged`, the throttles are new. */
  reconsider(hasChanged: boolean): void {
    if (hasChanged) {
      this.tellHeld();
      this.link.noteNewThrottles();
    }
    if (this.heldBack.length === 0 || this.isRoomPromised) return;
    const { room: limits, refusesOthers } = this.room();
    const room = new Map(limits);
    if (this.heldBack.some((activityType) => (room.get(activityType) ?? (refusesOthers ? 0 : 1)) > 0)) this.noteTasks();
  }

  /** Like `Consumer.fetch`. */
  async fetch(count: number): Promise<number> {
    const { leftovers } = this;
    let delivered = 0;
    // These go first, or tasks that were released later would queue up behind them.
    if (leftovers > 0) delivered = await this.pull(count);
    if (delivered < count && this.leftovers === leftovers) this.leftovers = 0;
    if (delivered < count && this.hasTasks && !this.isClosed) delivered += await this.fetchNew(count - delivered);
    return delivered;
  }

  /**
   * Whether a retry has come straight back to this worker, ahead of other keys' tasks or of those that wait for its own
   * key's limit. Waiting for that limit here would take a slot from other keys.
   */
  isOutOfTurn(task: QueuedTask, delivery: Delivery, { dueAtMs }: Progress): boolean {
    if (task.settings.fairnessKey === undefined || delivery.deliveryCount === 1) return false;
    if (!this.hasTasks && this.host.throttleGate.keyLimits.matching(task).length === 0) return false;
    return dueAtMs > (task.waitedForMs ?? task.scheduledAtMs);
  }

  /**
   * Copies a task that has a progress record to the waiting lane. Resolves to whether that worked, in which case the
   * delivery is to be acknowledged.
   */
  async putBack(task: Task, delivery: Delivery, { dueAtMs }: Progress): Promise<boolean> {
    const { mesh, taskQueue } = this.host;
    if (!this.mayPutBack || this.link.isDenied || !mesh.waiting.mayBeUsed || hasPrivateLane(task.settings))
      return false;
    try {
      // A login that may not create the lane must not leave tasks where it cannot get them back.
      if (!this.laneExists) await mesh.tasks.queue(taskQueue).ensureLane(mesh.tasks.lane(RELEASED_LANE));
      this.laneExists = true;
      await mesh.waiting.putBack(delivery, dueAtMs);
      return true;
    } catch (error) {
      if (isDenial(error)) this.mayPutBack = false;
      mesh.failures.report('move a task to the waiting lane')(error);
      return false;
    }
  }

  /** Call when a task no longer needs its slot. `wasRefused` says that its key had no room. */
  noteEnd(task: Task, wasRefused: boolean): void {
    const limited = this.asLimited(task);
    if (limited || wasRefused) {
      if (!this.unsent) this.host.mesh.clock.defer(() => this.tellEnds());
      this.unsent ??= { ended: [], refused: [] };
      if (limited) this.unsent.ended.push(limited);
      if (wasRefused) this.unsent.refused.push(task.settings.fairnessKey!);
      if (this.unsent.ended.length + this.unsent.refused.length >= TASKS_PER_MESSAGE) this.tellEnds();
    }
    this.reconsider(false);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all([this.link.close(), this.consumer?.close()]);
  }

  private room(): Omit<Demand, 'count'> {
    const room = this.host.throttleGate.roomForTypes(this.jobs());
    const polled = this.host.pollers?.roomForTypes();
    if (this.leftToPollers.size > 0) {
      const left = [...this.leftToPollers].map((type): [string, number] => [type, 0]);
      return { room: [...(room ?? []).filter(([type]) => !this.leftToPollers.has(type)), ...left] };
    }
    if (!polled) return { room };
    for (const [type, most] of room ?? []) if (polled.has(type)) polled.set(type, Math.min(polled.get(type)!, most));
    return { room: [...polled], refusesOthers: true };
  }

  private noteTasks(): void {
    this.hasTasks = true;
    this.notices++;
    this.onHint();
  }

  private async fetchNew(count: number): Promise<number> {
    if (!this.laneExists && !(await this.join())) return 0;
    const { notices } = this;
    const demand: Demand = { count, ...this.room() };
    // Room for a type is used up only when its tasks have come, so one demand at a time may offer it.
    if (this.isRoomPromised) demand.room = demand.room?.map(([activityType]) => [activityType, 0]);
    const offersRoom = demand.room?.some(([, room]) => room > 0) === true;
    if (offersRoom) this.isRoomPromised = true;

    const release = await this.link.ask(demand);
    if (release?.hasMore || this.notices === notices) this.hasTasks = release?.hasMore === true;
    this.heldBack = release?.heldBack ?? [];
    this.weights = release?.weights ?? {};
    const delivered = release?.count ? await this.pull(release.count) : 0;
    if (release && delivered < release.count) this.leftovers++;
    if (offersRoom) this.isRoomPromised = false;
    this.reconsider(false);
    return delivered;
  }

  /** Tasks that were released with no lane to pull them from would lose their order. The next beat tries again. */
  private async join(): Promise<boolean> {
    // The consumer reports its own failures.
    this.laneExists = await this.openConsumer()
      .ready()
      .then(
        () => true,
        () => false,
      );
    if (!this.laneExists) this.hasTasks = false;
    return this.laneExists;
  }

  private async pull(count: number): Promise<number> {
    return this.isClosed ? 0 : this.openConsumer().fetch(count);
  }

  private openConsumer(): Consumer {
    const { mesh, taskQueue } = this.host;
    if (this.consumer) return this.consumer;
    const receive = (delivery: Delivery): void => {
      // It has taken the place of a task that was released for this fetch.
      if (delivery.deliveryCount > 1) this.leftovers++;
      this.onDelivery(delivery);
    };
    const lane = mesh.tasks.lane(RELEASED_LANE);
    return (this.consumer = mesh.tasks.queue(taskQueue).consume(lane, receive, mesh.failures.reportRetried));
  }

  private asLimited(task: Task): LimitedTask | undefined {
    const { runId, seq, activityType, settings } = task;
    if (settings.fairnessKey === undefined || activityType === LANE_READER) return undefined;
    const isLimited = this.host.throttleGate.keyLimits.matching(task).some(({ concurrency }) => concurrency);
    return isLimited ? [`${runId}.${seq}`, settings.fairnessKey, activityType] : undefined;
  }

  private tellEnds(): void {
    const { mesh, taskQueue } = this.host;
    if (this.unsent) mesh.channels.keyUse(taskQueue).tell(this.unsent);
    this.unsent = undefined;
  }

  private tellHeld(): void {
    const { mesh, taskQueue, throttleGate } = this.host;
    const held = throttleGate.keyLimits.holders.map(({ task }) => this.asLimited(task)).filter((task) => !!task);
    for (let from = 0; from < held.length; from += TASKS_PER_MESSAGE)
      mesh.channels.keyUse(taskQueue).tell({ held: held.slice(from, from + TASKS_PER_MESSAGE) });
  }
}
