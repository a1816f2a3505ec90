import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats `attempt` until it stops throwing. For code that also runs outside vitest. */
export async function keepTrying<T>(attempt: () => Promise<T>, timeoutMs: number, pauseMs = 100): Promise<T> {
  for (const giveUpAt = Date.now() + timeoutMs; ; await sleep(pauseMs)) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > giveUpAt) throw error;
    }
  }
}
