import type { Cancel, Clock, Random } from '../base/clock';
import type { Store } from './store';

/** Everything impure that clients and workers use. A connection holds one; tests and the simulator bring their own. */
export interface Backend {
  readonly clock: Clock;
  readonly random: Random;
  /** Connects if need be. Calls for one namespace share one store. */
  open(namespace: string): Promise<Store>;
  /** Keeps the process alive until released. A backend that nobody holds lets it exit. */
  hold(): Cancel;
  close(): Promise<void>;
}
