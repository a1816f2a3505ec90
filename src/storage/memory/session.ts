import type { Cancel, Clock } from '../../base/clock';
import { closedError } from '../checks';

/** What a connection needs from the in-memory server. */
export interface Host {
  readonly clock: Clock;
  readonly maxValueBytes: number;
  /** Stands for the network: calls back in a later macrotask, in order. */
  transmit(arrive: () => void): void;
}

/** One process's connection. A call takes effect at once, and its answer comes later. */
export class Session {
  isClosed = false;
  private readonly cleanups = new Set<() => void>();

  constructor(readonly host: Host) {}

  call<Result>(act: () => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      let answer: () => void;
      try {
        if (this.isClosed) throw closedError();
        const result = act();
        answer = () => resolve(result);
      } catch (error) {
        answer = () => reject(error);
      }
      this.host.transmit(answer);
    });
  }

  /** Resolves once everything sent to this process so far has arrived. */
  roundTrip(): Promise<void> {
    return new Promise((resolve) => this.host.transmit(resolve));
  }

  /** Runs `cleanup` once: when the session closes, or when the returned function is called. */
  own(cleanup: () => void): Cancel {
    const once = (): void => {
      if (this.cleanups.delete(once)) cleanup();
    };
    this.cleanups.add(once);
    if (this.isClosed) once();
    return once;
  }

  close(): void {
    this.isClosed = true;
    for (const cleanup of this.cleanups) cleanup();
  }
}
