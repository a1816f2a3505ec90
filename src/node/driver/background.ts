import { delay } from '../../base/clock';
import type { Logger } from '../../base/logger';
import { Gate, Sequencer } from '../../base/parallel';
import type { Input } from '../../engine/inputs';
import type { Mesh } from '../../storage/mesh';
import type { PendingInput } from './pending-input';

const REQUESTS_AT_ONCE = 128;
const FAILED_WORK_WAIT_MS = 5_000;

/** Gives the actor an input, and resolves once that is committed. */
export type ReportInput = (input: Input) => Promise<void>;

/**
 * What an actor does for its run between turns, in its own process: local activities, requests to other runs, and
 * clean-up. Each piece ends in an input. A crash loses them, so the actor keeps a reminder while any is running, and
 * the next owner finds them again in the journal.
 */
export class Background {
  /** A shutdown waits for local activities. All other work is left to the next owner. */
  localActivities = 0;
  private readonly running = new Set<string>();
  private unkeyed = 0;
  private gate: Gate | undefined;
  private byTarget: Sequencer | undefined;
  /** Ends when the clean-up of every earlier run of this workflow id has. */
  private cleaningUp: Promise<unknown> | undefined;

  constructor(
    private readonly node: { readonly mesh: Mesh; readonly logger: Logger; readonly isStopping: boolean },
    private readonly workflowId: string,
    private readonly actor: { deliver(pending: PendingInput): void; wake(): void },
  ) {}

  get isIdle(): boolean {
    return this.running.size + this.unkeyed === 0;
  }

  isRunning(key: string): boolean {
    return this.running.has(key);
  }

  /** False if `key` is running. Work counts as running until its input is committed, so a reload cannot double it. */
  begin(key: string): boolean {
    if (this.running.has(key)) return false;
    this.running.add(key);
    return true;
  }

  /** Gives the actor the input in which some work has ended. */
  report(key: string, input: Input, onCommitted: () => void, mustReload?: true): void {
    this.actor.deliver(new LocalInput(input, mustReload, this.running, key, onCommitted));
  }

  /** Does nothing if `key` is running. */
  start(key: string, work: (report: ReportInput) => Promise<void>): void {
    if (!this.begin(key)) return;
    const report = (input: Input, mustReload?: true): Promise<void> =>
      new Promise((resolve) => this.report(key, input, resolve, mustReload));
    work(report).catch(async (error: unknown) => {
      const { logger, mesh, isStopping } = this.node;
      const { workflowId } = this;
      if (isStopping) return;
      logger.error('A step of a workflow failed in the engine, and will be tried again.', { workflowId, key, error });
      await delay(mesh.clock, FAILED_WORK_WAIT_MS);
      await report({ kind: 'nudge', workflowId }, true);
    });
  }

  /** For work that ends in no input, and of which several may run at once. It must not reject. */
  track(work: Promise<void>): void {
    this.unkeyed++;
    void work.then(() => {
      this.unkeyed--;
      this.actor.wake();
    });
  }

  /** Requests to one target go one at a time, and after those of the runs before this one: that keeps their order. */
  startInOrder(key: string, target: string, send: () => Promise<Input>): void {
    const { cleaningUp } = this;
    this.start(key, async (report) => {
      const input = await (this.byTarget ??= new Sequencer()).run(target, async () => {
        await cleaningUp;
        await this.haltIfStopping();
        return send();
      });
      await report(input);
    });
  }

  /** Starts a closed run's clean-up, which gets the clean-up of the runs before it to wait for. */
  startCleanUp(runId: string, cleanUp: (earlier: Promise<unknown> | undefined) => Promise<void>): void {
    this.start(`cleanUp.${runId}`, async (report) => {
      const done = cleanUp(this.cleaningUp);
      const cleaningUp = (this.cleaningUp = done.catch(() => this.haltIfStopping()));
      await done;
      if (this.cleaningUp === cleaningUp) this.cleaningUp = undefined;
      await report({ kind: 'settled', workflowId: this.workflowId, runId });
    });
  }

  /** Bounds how many store calls and requests one run has in flight. */
  limited<T>(work: () => Promise<T>): Promise<T> {
    return (this.gate ??= new Gate(REQUESTS_AT_ONCE)).run(work);
  }

  /**
   * Never resolves on a stopping node. Such a node gives up on requests that fail, so a later request that went ahead
   * could overtake them.
   */
  private haltIfStopping(): Promise<never> | undefined {
    return this.node.isStopping ? new Promise(() => {}) : undefined;
  }
}

/** Ends its work whether it is committed or given up. */
class LocalInput implements PendingInput {
  readonly isLocal = true;

  constructor(
    readonly input: Input,
    readonly mustReload: true | undefined,
    private readonly running: Set<string>,
    private readonly key: string,
    private readonly onEnd: () => void,
  ) {}

  canRemind(): boolean {
    return false;
  }

  ack(): void {
    this.running.delete(this.key);
    this.onEnd();
  }

  nak(): void {
    this.ack();
  }
}
