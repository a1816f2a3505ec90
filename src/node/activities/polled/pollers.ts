import { type Cancel, every } from '../../../base/clock';
import type { Task } from '../../../engine/task';
import { ANY_POLLED_ACTIVITY } from '../../../model/built-in';
import type { Stall } from '../../../model/stalls';
import type { AsyncEnd } from '../../../storage/channels';
import type { Mesh } from '../../../storage/mesh';
import { mayBePolled, type PolledTask } from './polled-task';

/** How long after its last poll or attempt a type still counts as served. Its poller may be between two polls. */
const LINGER_MS = 60_000;
const MAX_TYPES = 1_000;
/** A task that no poll wants comes back at once this many times, since another worker may be free for it. */
const QUICK_RETURNS = 3;
/** Later returns are spaced out, or the same few tasks would hide all those behind them. */
const RETURN_GAP_MS = 50;
const RETURN_MS = { least: 250, most: 30_000 };

/** A request for one task, from a program that is not a node. */
export interface Poll {
  /** Every type if unset. */
  readonly types?: readonly string[];
  readonly identity?: string;
  readonly heartbeatMs?: number;
  /** Resolves to false if the poller has gone, and so certainly did not get the task. Never rejects. */
  send(task: PolledTask): Promise<boolean>;
}

interface Waiting {
  readonly poll: Poll;
  isReserved: boolean;
  /** Lets `wait` resolve, once `sent` has. */
  end(sent?: Promise<unknown>): void;
}

/** A poll that is set aside for one job. It can still time out. */
export interface Reservation {
  readonly poll: Poll;
  /** Resolves to whether the task was sent. If so, `onEnd` hears of the attempt's end, until `release`. */
  send(task: PolledTask, claimId: string, onEnd: (end: AsyncEnd) => void): Promise<boolean>;
  release(): void;
}

/** The polls that wait on this node for a task queue's tasks. Each stands for a free slot. */
export class Pollers {
  /** Called when the capacity has changed. */
  onChange: (mayHaveFallen: boolean) => void = () => {};
  stalls: () => Stall[] | undefined = () => undefined;
  private readonly waiting = new Set<Waiting>();
  /** The attempts that pollers have, by claim. */
  private readonly out = new Map<string, { poll: Poll; onEnd(end: AsyncEnd): void }>();
  /** By the name under which this node answers for it, when each type was last asked for. */
  private readonly served = new Map<string, { seenAt: number; stop: Cancel }>();
  private readonly stops: Cancel[];
  private lastReturnAt = 0;
  private isClosed = false;

  constructor(
    private readonly mesh: Mesh,
    private readonly taskQueue: string,
    /** Called once no type has been served for a while. */
    private readonly onIdle: () => void,
  ) {
    this.stops = [
      mesh.channels.asyncEnds(taskQueue).listen((end) => this.out.get(end.claimId)?.onEnd(end)),
      every(mesh.clock, LINGER_MS / 12, () => this.forgetOldTypes()),
      // Requests from before the break may have been given up, and a login's right to answer them has lapsed.
      mesh.store.onReconnect(() => this.endPolls()),
    ];
  }

  get waitingCount(): number {
    return this.waiting.size;
  }

  /** How many tasks the node has a use for, with those that pollers have. */
  get capacity(): number {
    return this.waiting.size + this.out.size;
  }

  get hasFreePoll(): boolean {
    for (const { isReserved } of this.waiting) if (!isReserved) return true;
    return false;
  }

  /** How many free polls want each type. Undefined if one takes every type. */
  roomForTypes(): Map<string, number> | undefined {
    const room = new Map<string, number>();
    for (const { poll, isReserved } of this.waiting) {
      if (isReserved) continue;
      if (!poll.types) return undefined;
      for (const type of poll.types)
        if (room.size < MAX_TYPES || room.has(type)) room.set(type, (room.get(type) ?? 0) + 1);
    }
    return room;
  }

  get types(): string[] {
    return [...this.served.keys()].filter((name) => name !== ANY_POLLED_ACTIVITY);
  }

  /** Resolves once the poll has been sent a task, has timed out, or is aborted. */
  wait(poll: Poll, timeoutMs: number, signal: AbortSignal): Promise<unknown> {
    if (this.isClosed || signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const giveUp = (): void => waiting.end();
      const stopTimer = this.mesh.clock.after(timeoutMs, giveUp);
      const waiting: Waiting = {
        poll,
        isReserved: false,
        end: (sent) => {
          stopTimer();
          signal.removeEventListener('abort', giveUp);
          this.waiting.delete(waiting);
          if (!sent) this.onChange(true);
          resolve(sent);
        },
      };
      signal.addEventListener('abort', giveUp);
      this.waiting.add(waiting);
      this.noteTypes(poll);
      this.onChange(false);
    });
  }

  /** Answers for the poll's types, so that a worker which lacks one leaves its tasks instead of failing them. */
  noteTypes({ types = [ANY_POLLED_ACTIVITY] }: Poll): void {
    const { mesh, taskQueue, served } = this;
    const seenAt = mesh.clock.elapsed();
    for (const type of types) {
      const name = served.has(type) || served.size < MAX_TYPES ? type : ANY_POLLED_ACTIVITY;
      const channel = mesh.channels.activityHost(taskQueue, name);
      const stop =
        served.get(name)?.stop ??
        channel.listen((_, answer) => answer({ stalls: this.stalls(), isPolled: true }), 'hosts');
      served.set(name, { seenAt, stop });
    }
  }

  wants(task: Task): boolean {
    return this.find(task) !== undefined;
  }

  /** The oldest free poll that wants the task. */
  reserve(task: Task): Reservation | undefined {
    const waiting = this.find(task);
    if (!waiting) return undefined;
    const { poll } = waiting;
    let sentUnder: string | undefined;
    waiting.isReserved = true;
    return {
      poll,
      send: async (polled, claimId, onEnd) => {
        if (!this.waiting.has(waiting)) return false;
        this.out.set((sentUnder = claimId), { poll, onEnd });
        const sending = poll.send(polled);
        waiting.end(sending);
        return sending;
      },
      release: () => {
        waiting.isReserved = false;
        if (sentUnder !== undefined) this.out.delete(sentUnder);
        this.onChange(false);
      },
    };
  }

  /** The delay with which to return a task that no poll wants, if it cannot go to the waiting lane. */
  returnIn(deliveryCount: number): number {
    const { clock, random } = this.mesh;
    if (deliveryCount <= QUICK_RETURNS) return 20 + 200 * random.fraction();
    const now = clock.elapsed();
    const inLineAt = Math.max(this.lastReturnAt + RETURN_GAP_MS, now + RETURN_MS.least);
    this.lastReturnAt = Math.min(inLineAt, now + RETURN_MS.most);
    return this.lastReturnAt - now;
  }

  /** Ends the polls, and takes no more. Attempts that pollers have go on. */
  close(): void {
    this.isClosed = true;
    this.endPolls();
    for (const stop of this.stops.splice(0)) stop();
    for (const { stop } of this.served.values()) stop();
    this.served.clear();
  }

  private find(task: Task): Waiting | undefined {
    if (!mayBePolled(task)) return undefined;
    for (const waiting of this.waiting)
      if (!waiting.isReserved && waiting.poll.types?.includes(task.activityType) !== false) return waiting;
    return undefined;
  }

  private endPolls(): void {
    for (const waiting of this.waiting) waiting.end();
  }

  private forgetOldTypes(): void {
    for (const { poll } of [...this.waiting, ...this.out.values()]) this.noteTypes(poll);
    for (const [name, { seenAt, stop }] of this.served) {
      if (this.mesh.clock.elapsed() - seenAt < LINGER_MS) continue;
      stop();
      this.served.delete(name);
    }
    if (this.served.size === 0) this.onIdle();
  }
}
