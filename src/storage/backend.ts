import type { Cancel, Clock, Random } from '../base/clock';
import type { Store } from './store';

/**
 * All the I/O, time and randomness that clients and workers use. Each connection has one backend. Tests and the
 * simulator supply their own.
 */
export interface Backend {
  readonly clock: Clock;
  readonly random: Random;
  /** Connects if need be. Calls for one namespace share one store. */
  open(namespace: string): Promise<Store>;
  /** Keeps the process alive until the result is called. Without a hold, an idle backend lets the process exit. */
  hold(): Cancel;
  close(): Promise<void>;
}
