import type { Mesh } from '../../storage/mesh';

const ASK_EVERY_MS = 1_000;

/**
 * Whether a task queue has workers that run only activities. They get work from nowhere but the queue, so while there
 * are any, every task goes through it. The answer is refreshed only when `exist` is read.
 */
export class DedicatedWorkers {
  private lastAnswer = true;
  private askedAt = -Infinity;

  constructor(
    private readonly mesh: Mesh,
    private readonly taskQueue: string,
  ) {}

  get exist(): boolean {
    if (this.mesh.clock.elapsed() - this.askedAt > ASK_EVERY_MS) void this.ask();
    return this.lastAnswer;
  }

  async ask(): Promise<void> {
    const { clock, channels } = this.mesh;
    this.askedAt = clock.elapsed();
    this.lastAnswer = (await channels.dedicatedWorkers(this.taskQueue).ask({}, ASK_EVERY_MS)) !== 'nobody';
  }
}
