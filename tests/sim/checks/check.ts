import type { Request } from '../workload/requests';
import type { SimNode } from '../world/fleet';
import type { Commit, Execution } from '../world/ledger';
import type { World } from '../world/world';

/** Fails the seed, in the name of the check that it was given to, unless the claim holds. */
export type Demand = (holds: unknown, otherwise: () => string) => void;

type Judge<Subject = undefined> = (demand: Demand, world: World, subject: Subject) => void;

export interface Check {
  onCommit?: Judge<Commit>;
  /** As an activity's first line runs. */
  onExecution?: Judge<Execution>;
  /** As a client's call returns or throws. */
  onAnswer?: Judge<Request>;
  onErrorLog?: Judge<{ node: SimNode; message: string }>;
  /** The faults are over, and no queue holds a message. Runs may be waiting for a timer or a signal. */
  atRest?: Judge;
  /** The world has been at rest for longer than a node keeps an idle run. It is given the trace's length before. */
  afterIdling?: Judge<number>;
  /** Every run has closed, and every call has been answered. */
  atEnd?: Judge;
  afterRetention?: Judge;
  /** Only if something was left after retention. */
  afterRepair?: Judge;
}

export type Hook = keyof Check;
