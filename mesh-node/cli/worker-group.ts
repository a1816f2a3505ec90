import type { Worker } from '../../src/sdk/worker';

/** All that `jetmesh dev` and `jetmesh node` need of a worker. */
export type Servable = Pick<Worker, 'run' | 'ready' | 'shutdown' | 'getState' | 'getStalls'>;

/** The workers of one process, one for each task queue. If one fails, all stop. One that is drained stops alone. */
export class WorkerGroup implements Servable {
  constructor(private readonly workers: Worker[]) {}

  async run(): Promise<void> {
    const running = this.workers.map((worker) => worker.run());
    await Promise.all(running).catch(async (error: unknown) => {
      this.shutdown();
      await Promise.allSettled(running);
      throw error;
    });
  }

  async ready(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.ready()));
  }

  shutdown(): void {
    for (const worker of this.workers) if (worker.getState() === 'RUNNING') worker.shutdown();
  }

  getState(): ReturnType<Worker['getState']> {
    const states = this.workers.map((worker) => worker.getState());
    return states.includes('RUNNING') ? 'RUNNING' : (states.find((state) => state !== 'STOPPED') ?? 'STOPPED');
  }

  /** A cause that the workers share, such as a lost connection, is given once. */
  getStalls(): ReturnType<Worker['getStalls']> {
    const stalls = this.workers.flatMap((worker) => worker.getStalls());
    return [...new Map(stalls.map((stall) => [stall.message, stall])).values()];
  }
}
