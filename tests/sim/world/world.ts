import { delay } from '../../../src/base/clock';
import { type Check, checks, type Hook } from '../checks';
import type { Request } from '../workload/requests';
import type { HeldThrottle } from '../workload/throttles';
import { CALM, chooseConfig, type Config, type Weather } from './config';
import { Dice } from './dice';
import { Fleet } from './fleet';
import { Ledger } from './ledger';
import { SimServer } from './server';
import { Timeline } from './timeline';
import { Trace } from './trace';

export interface Violation {
  check: string;
  message: string;
}

/** From a node's first look at a run to its log of the repair. */
const MENDING_MS = 15_000;

const checkList = Object.entries<Check>(checks);

/** All that one seed is made of. */
export class World {
  readonly time = new Timeline();
  readonly trace = new Trace(this.time);
  readonly ledger = new Ledger(this);
  readonly fleet = new Fleet(this);
  readonly dice: Dice;
  readonly config: Config;
  readonly server: SimServer;
  /** What clients asked for, in the order they asked. */
  readonly requests: Request[] = [];
  readonly throttles: HeldThrottle[] = [];
  /** How often each fault struck, and each check had something to judge. */
  readonly counts: Record<string, number> = {};
  weather: Weather = CALM;
  hasHadFaults = false;
  /** Whether the server has lost or failed to fire anything. */
  hasHadLosses = false;
  isHealed = false;
  /** The checks know only the generated workload. A story without it judges itself. */
  hasWorkload = true;
  /** When the last message that was held up arrives. */
  straysUntilMs = 0;
  violation: Violation | undefined;
  private labels = 0;

  constructor(readonly seed: number) {
    this.dice = new Dice(`${seed}`);
    this.config = chooseConfig(this.dice);
    this.server = new SimServer(this.time, { maxValueBytes: this.config.maxValueBytes });
  }

  /** A name that nothing else in this world has. */
  label(prefix: string): string {
    return `${prefix}${++this.labels}`;
  }

  sleep(delayMs: number): Promise<void> {
    return delay(this.time, delayMs);
  }

  count(name: string): void {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  noteFault(name: string, who: string, detail = ''): void {
    this.hasHadFaults = true;
    this.count(name);
    this.trace.add(who, `FAULT ${name} ${detail}`);
  }

  /** Mending would hide a bug that loses work, so there must be none while the server has lost nothing. */
  noteMending(message: string): void {
    this.count('mending');
    // A frozen node can keep taking the input that would finish its turn, and another node then mends that turn.
    const sinceMs = this.time.elapsed() - MENDING_MS;
    if (this.fleet.nodes.some(({ process }) => process.isFrozen || process.stalledUntilMs > sinceMs)) return;
    if (!this.hasHadLosses) this.fail('G5 No stuck run', `Nothing was lost, but a node says: ${message}`);
  }

  /** The first violation ends the simulation. */
  fail(check: keyof typeof checks | 'simulator', message: string): void {
    if (this.violation) return;
    this.violation = { check, message };
    this.trace.add('checker', `VIOLATION of ${check}: ${message}`);
  }

  check<Name extends Hook>(hook: Name, subject?: Parameters<NonNullable<Check[Name]>>[2]): void {
    if (!this.hasWorkload) return;
    for (const [name, check] of checkList) {
      const demand = (holds: unknown, message: () => string): void => {
        this.count(name);
        if (!holds) this.fail(name as keyof typeof checks, message());
      };
      check[hook]?.(demand, this, subject as never);
    }
  }
}
