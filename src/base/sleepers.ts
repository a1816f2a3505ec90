import type { Clock } from './clock';

/** Waits that can all be ended early, as when their owner stops. */
export class Sleepers {
  private readonly wakes = new Set<() => void>();

  sleep(clock: Clock, delayMs: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        stopTimer();
        this.wakes.delete(wake);
        resolve();
      };
      const stopTimer = clock.after(delayMs, wake);
      this.wakes.add(wake);
    });
  }

  wakeAll(): void {
    for (const wake of this.wakes) wake();
  }
}
