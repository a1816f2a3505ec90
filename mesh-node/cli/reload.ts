import type { Logger } from '../../src/base/logger';
import { messageOf } from '../../src/base/show';
import { forgetModules } from '../../src/payload/load-module';
import { watch } from './watch';
import type { Servable } from './worker-group';

export interface Sources {
  workflows?: string;
  activities?: string;
  flows?: string;
  agents?: string;
}

/** A worker that is replaced by a new worker whenever its code changes, as nodes are in a rolling deploy. */
export class ReloadingWorker implements Servable {
  private current!: Servable;
  private readonly draining = new Set<Promise<void>>();
  private readonly changed = new Set<keyof Sources>();
  private wake: (() => void) | undefined;
  private stopWatching: (() => void)[] = [];

  private constructor(
    private readonly createWorker: () => Promise<Servable>,
    private readonly logger: Logger,
  ) {}

  static async create(sources: Sources, createWorker: () => Promise<Servable>, logger: Logger): Promise<Servable> {
    const self = new ReloadingWorker(createWorker, logger);
    // Watching starts before the code is loaded, so that an edit in between is not missed.
    const watching = (['workflows', 'activities', 'flows', 'agents'] as const).flatMap((kind) =>
      sources[kind] === undefined ? [] : watch(sources[kind], () => self.noteChange(kind)),
    );
    self.stopWatching = await Promise.all(watching);
    self.current = await createWorker();
    return self;
  }

  async run(): Promise<void> {
    try {
      let running = this.current.run();
      while (await Promise.race([running.then(() => false), this.nextChange()])) {
        const next = await this.load();
        if (this.current.getState() !== 'RUNNING') break;
        if (!next) continue;
        this.retire(running);
        running = (this.current = next).run();
        await Promise.race([running, next.ready()]);
        this.logger.info('Reloaded.');
      }
      await running;
    } finally {
      for (const stop of this.stopWatching) stop();
      await Promise.all(this.draining);
    }
  }

  ready(): Promise<void> {
    return this.current.ready();
  }

  shutdown(): void {
    this.current.shutdown();
  }

  getState(): ReturnType<Servable['getState']> {
    return this.current.getState();
  }

  getStalls(): ReturnType<Servable['getStalls']> {
    return this.current.getStalls();
  }

  private noteChange(kind: keyof Sources): void {
    this.changed.add(kind);
    this.wake?.();
  }

  private async nextChange(): Promise<true> {
    if (this.changed.size === 0) await new Promise<void>((wake) => (this.wake = wake));
    return true;
  }

  private async load(): Promise<Servable | undefined> {
    // Reloading a module repeats its side effects, such as opening a pool, so a change to workflows alone reloads none.
    if (this.changed.has('activities') || this.changed.has('flows') || this.changed.has('agents')) forgetModules();
    this.changed.clear();
    try {
      return await this.createWorker();
    } catch (error) {
      this.logger.error(`Not reloaded, so the old code still runs. ${messageOf(error).replace(/\s*\n\s*/g, ' ')}`);
      return undefined;
    }
  }

  /** Shuts the old worker down. Its activities get their grace time, and the new worker does not wait for them. */
  private retire(running: Promise<void>): void {
    this.current.shutdown();
    const drained: Promise<void> = running
      .catch((error: unknown) => this.logger.warn('The old code did not stop cleanly', { error }))
      .then(() => void this.draining.delete(drained));
    this.draining.add(drained);
  }
}
