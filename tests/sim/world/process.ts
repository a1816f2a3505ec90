import type { Cancel, Clock } from '../../../src/base/clock';
import type { Backend } from '../../../src/storage/backend';
import type { Store } from '../../../src/storage/store';
import { Dice } from './dice';
import { FaultyStore } from './faulty-store';
import type { World } from './world';

/** One operating-system process: it has a clock and a connection of its own, and can be frozen or killed. */
export class SimProcess implements Backend {
  readonly random: Dice;
  readonly store: FaultyStore;
  skewMs: number;
  isDead = false;
  /** The last moment at which it was frozen, or a message of its own was overdue. */
  stalledUntilMs = -Infinity;
  /** When a message of its own last met a mishap, or its connection came back. */
  troubledAtMs = -Infinity;
  readonly bornAtMs: number;
  /** Goes off just before the process makes so many more calls to the store. */
  tripwire: { calls: number; fire(): void } | undefined;
  /** What it will do once it thaws. Set while it is frozen. */
  private parked: (() => void)[] | undefined;

  readonly clock: Clock = {
    now: () => this.world.time.now() + this.skewMs,
    elapsed: () => this.world.time.elapsed(),
    after: (delayMs, callback) => this.timer((fire) => this.world.time.after(Math.max(1, delayMs), fire), callback),
    at: (timeMs, callback) => {
      const { time } = this.world;
      // The skew may have changed meanwhile.
      const check = (): void => void (this.clock.now() >= timeMs ? callback() : (cancel = arm()));
      const arm = (): Cancel =>
        this.timer((fire) => time.at(Math.max(timeMs - this.skewMs, time.now() + 1), fire), check);
      let cancel = arm();
      return () => cancel();
    },
    // Never held back, since a pair must not be parted. What it sends is held back instead.
    defer: (callback) => this.world.time.defer(callback),
  };

  constructor(
    readonly world: World,
    readonly name: string,
  ) {
    const { maxSkewMs } = world.config;
    this.random = new Dice(`${world.seed} ${name}`);
    this.skewMs = world.dice.between(-maxSkewMs, maxSkewMs);
    this.bornAtMs = world.time.elapsed();
    this.store = new FaultyStore(this);
  }

  get isFrozen(): boolean {
    return this.parked !== undefined;
  }

  async open(): Promise<Store> {
    return this.store;
  }

  hold(): Cancel {
    return () => {};
  }

  async close(): Promise<void> {
    this.kill();
  }

  /** Runs code of the process: now, once it thaws, or never. */
  enter(callback: () => void): void {
    if (this.isDead) return;
    if (this.parked) this.parked.push(callback);
    else callback();
  }

  countCall(): void {
    const { tripwire } = this;
    if (!tripwire || tripwire.calls-- > 0) return;
    this.tripwire = undefined;
    tripwire.fire();
  }

  /** The server may take a while to notice, as when the whole machine is gone. */
  kill(unnoticedMs = 0): void {
    if (this.isDead) return;
    this.isDead = true;
    this.store.hangUp(unnoticedMs);
  }

  freeze(): void {
    this.parked ??= [];
  }

  thaw(): void {
    const { parked, world } = this;
    if (!parked) return;
    world.trace.add(this.name, 'thaws');
    this.parked = undefined;
    this.stalledUntilMs = Math.max(this.stalledUntilMs, world.time.elapsed());
    for (const callback of parked) world.time.defer(() => this.enter(callback));
  }

  /** A timer that fell due during a freeze can still be cancelled by whatever runs before it. */
  private timer(arm: (fire: () => void) => Cancel, callback: () => void): Cancel {
    let isActive = true;
    const cancel = arm(() => this.enter(() => isActive && callback()));
    return () => {
      isActive = false;
      cancel();
    };
  }
}
