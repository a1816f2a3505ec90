import type { Cancel } from '../base/clock';
import type { RetriedCall } from './store';

export interface FailureListener {
  /** A failure that nothing tries again at once. `what` completes the words "Could not". */
  onDropped(error: unknown, what: string): void;
  /** A failure of a call that is being tried again. */
  onRetried(error: unknown, call: RetriedCall): void;
}

/**
 * Takes the failures of background work, which has no caller to throw to. A node listens, and logs and counts them. In
 * a client nothing listens, and the next call that its user makes meets the same cause.
 */
export class Failures {
  private readonly listeners = new Set<FailureListener>();

  listen(listener: FailureListener): Cancel {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Makes a handler for `catch`. `what` completes the words "Could not", and holds no id: logs are limited by it. */
  report(what: string): (error: unknown) => undefined {
    return (error) => {
      for (const listener of this.listeners) listener.onDropped(error, what);
    };
  }

  readonly reportRetried = (error: unknown, call: RetriedCall): void => {
    for (const listener of this.listeners) listener.onRetried(error, call);
  };
}
