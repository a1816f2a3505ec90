import type { Cancel } from '../../../base/clock';
import { IllegalStateError } from '../../../base/errors';
import type { Runner } from './runner';

const IDLE_MS = 60_000;

/** A worker's runners. They are started when needed, used for one attempt after another, and ended when long idle. */
export class RunnerPool {
  private readonly all = new Set<Runner>();
  /** The one that was used last comes last, and is taken first, so that the others can expire. */
  private idle: { runner: Runner; timer: NodeJS.Timeout }[] = [];
  private reserved = 0;
  private readonly waiting = new Set<() => void>();
  private isClosed = false;

  constructor(
    private readonly limit: number,
    private readonly createRunner: () => Runner,
  ) {}

  get hasRoom(): boolean {
    return this.reserved < this.limit;
  }

  get isReady(): boolean {
    return this.hasRoom && this.soundCount > this.reserved;
  }

  /** See `ActivityIsolation`. */
  async reserve(maxWaitMs?: number): Promise<Cancel | undefined> {
    if (this.hasRoom) this.reserved++;
    else if (!(await this.awaitPlace(maxWaitMs))) return undefined;
    // If this fails, the attempt tries once more in `take`, and then fails with the cause.
    if (this.soundCount < this.reserved)
      await this.start().then(
        (runner) => this.giveBack(runner),
        () => {},
      );
    return () => {
      const [next] = this.waiting;
      if (next) next();
      else this.reserved--;
    };
  }

  async take(): Promise<Runner> {
    for (let entry = this.idle.pop(); entry; entry = this.idle.pop()) {
      clearTimeout(entry.timer);
      if (entry.runner.isSound) return entry.runner;
    }
    return this.start();
  }

  giveBack(runner: Runner): void {
    if (!runner.isSound || this.isClosed) return runner.kill();
    const expire = (): void => {
      this.idle = this.idle.filter((entry) => entry.runner !== runner);
      runner.kill();
    };
    this.idle.push({ runner, timer: setTimeout(expire, IDLE_MS).unref() });
  }

  /** Resolves once every runner has ended. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const { timer } of this.idle.splice(0)) clearTimeout(timer);
    const runners = [...this.all];
    for (const runner of runners) runner.kill();
    await Promise.all(runners.map(({ exited }) => exited));
  }

  private get soundCount(): number {
    return [...this.all].filter(({ isSound }) => isSound).length;
  }

  private awaitPlace(maxWaitMs: number | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (hasPlace: boolean): void => {
        clearTimeout(timer);
        this.waiting.delete(grant);
        resolve(hasPlace);
      };
      const grant = (): void => end(true);
      const timer = maxWaitMs === undefined ? undefined : setTimeout(end, maxWaitMs, false);
      this.waiting.add(grant);
    });
  }

  private async start(): Promise<Runner> {
    if (this.isClosed) throw new IllegalStateError('The worker has stopped.');
    const runner = this.createRunner();
    this.all.add(runner);
    void runner.exited.then(() => this.all.delete(runner));
    await runner.loaded;
    return runner;
  }
}
