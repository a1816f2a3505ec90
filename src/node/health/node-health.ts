import { type Cancel, every } from '../../base/clock';
import type { Logger } from '../../base/logger';
import { messageOf } from '../../base/show';
import { describeDisabled, RESTART_SERVER } from '../../doctor/streams';
import { RELEASED_LANE, TASK_LANES } from '../../engine/lanes';
import type { Stall, StallCause } from '../../model/stalls';
import type { FailureListener } from '../../storage/failures';
import type { Mesh } from '../../storage/mesh';
import { stateBuckets } from '../../storage/runs';
import { isDenial, type Log, type RetriedCall, StoreError } from '../../storage/store';
import type { NodeObserver } from '../observer';
import { FailingCalls, type ScopedStall, summarize } from './stall-rules';

const LOOK_EVERY_MS = 1_000;
const PROBE_EVERY_MS = 5_000;
/** Counted in looks, so that a process that was frozen gets time to reconnect. */
const DISCONNECTED_LOOKS = 10;
const LOG_AGAIN_MS = 60_000;

export interface HealthParts {
  mesh: Mesh;
  taskQueue: string;
  logger: Logger;
  observer?: NodeObserver;
  /** The buckets and queues that the node writes to. */
  logs(): Log[];
}

/** Hears of every failed store call of a node, counts and logs them, and knows whether the node can do its work. */
export class NodeHealth implements FailureListener {
  private current: ScopedStall[] = [];
  private readonly failing = new FailingCalls();
  /** The streams that the server has disabled, each with its stall. */
  private readonly disabled = new Map<Log, Stall>();
  private readonly stallsLoggedAt = new Map<StallCause, number>();
  private readonly failuresLoggedAt = new Map<string, number>();
  private readonly stops: Cancel[] = [];
  private probedAt = -Infinity;
  private looksDisconnected = 0;

  constructor(private readonly parts: HealthParts) {}

  start(): void {
    const { mesh } = this.parts;
    this.stops.push(
      mesh.failures.listen(this),
      every(mesh.clock, LOOK_EVERY_MS, () => this.look()),
    );
    const stopHearing = mesh.store.onError?.(mesh.failures.report('use a subject'));
    if (stopHearing) this.stops.push(stopHearing);
  }

  stop(): void {
    for (const stop of this.stops.splice(0)) stop();
  }

  /** Empty while the node can do all its work. */
  get stalls(): Stall[] {
    return summarize(this.current);
  }

  /** The stalls that can hold up the turns of a workflow. */
  stallsOfWorkflow(workflowId: string): Stall[] | undefined {
    if (this.current.length === 0) return undefined;
    const { inboxes, partitions, runs } = this.parts.mesh;
    const otherShards = stateBuckets(this.parts.mesh)
      .filter((bucket) => bucket !== runs.locate(workflowId).bucket)
      .map((bucket) => this.disabled.get(bucket));
    const lanes = [undefined, inboxes.lane(partitions.of(this.parts.taskQueue, workflowId)).name];
    return summarize(this.current.filter((stall) => lanes.includes(stall.lane) && !otherShards.includes(stall)));
  }

  /** The stalls that can keep activities from starting. */
  stallsOfTasks(): Stall[] | undefined {
    if (this.current.length === 0) return undefined;
    const lanes = [
      undefined,
      ...([...TASK_LANES, RELEASED_LANE] as const).map((lane) => this.parts.mesh.tasks.lane(lane).name),
    ];
    return summarize(this.current.filter(({ lane }) => lanes.includes(lane)));
  }

  onRetried(error: unknown, call: RetriedCall | undefined): void {
    if (!(error instanceof StoreError)) return;
    this.parts.observer?.storeFailed(error.code);
    if (call) this.failing.note(call, error, this.parts.mesh.clock.elapsed());
  }

  onDropped(error: unknown, what: string): void {
    const { logger, observer, taskQueue } = this.parts;
    if (error instanceof StoreError) observer?.storeFailed(error.code);
    if (this.isDue(this.failuresLoggedAt, what)) logger.warn(`Could not ${what}: ${messageOf(error)}`, { taskQueue });
  }

  /** Asks the server whether it has disabled these streams. Never rejects. */
  async probe(logs: Log[]): Promise<void> {
    const { store, failures } = this.parts.mesh;
    const { inspector } = store;
    if (!inspector) return;
    for (const log of logs) {
      try {
        const why = await inspector.whyDisabled(log);
        if (why === undefined) this.disabled.delete(log);
        else {
          const message = `${describeDisabled(inspector.nameOf(log), why)} ${RESTART_SERVER}`;
          if (!this.disabled.has(log)) this.disabled.set(log, { cause: 'disabled', message });
        }
      } catch (error) {
        // For a login that may not ask, the unanswered writes become a stall of their own, which names their subject.
        if (!isDenial(error)) failures.report('ask whether a stream is disabled')(error);
      }
    }
  }

  private look(): void {
    const { store, clock } = this.parts.mesh;
    this.failing.prune(clock.elapsed());
    this.looksDisconnected = store.isConnected ? 0 : this.looksDisconnected + 1;
    if (store.isConnected && clock.elapsed() - this.probedAt >= PROBE_EVERY_MS) this.probeSuspects();
    const isExplained = (error: StoreError): boolean =>
      [...this.disabled.keys()].some((log) => store.inspector!.concerns(error, log));
    this.current =
      this.looksDisconnected >= DISCONNECTED_LOOKS
        ? [{ cause: 'disconnected', message: 'NATS is unreachable. Check the servers, and the network to them.' }]
        : [...this.disabled.values(), ...this.failing.stalls(isExplained)];
    this.logChanges();
  }

  private probeSuspects(): void {
    const { mesh, logs } = this.parts;
    const errors = this.failing.unanswered();
    if (errors.length === 0 && this.disabled.size === 0) return;
    const isSuspect = (log: Log): boolean =>
      this.disabled.has(log) || errors.some((error) => mesh.store.inspector?.concerns(error, log));
    this.probedAt = Infinity;
    void this.probe(logs().filter(isSuspect)).then(() => (this.probedAt = mesh.clock.elapsed()));
  }

  private logChanges(): void {
    const { logger, taskQueue } = this.parts;
    if (this.current.length === 0 && this.stallsLoggedAt.size > 0) {
      logger.info('The node can do its work again.', { taskQueue });
      this.stallsLoggedAt.clear();
    }
    for (const { cause, message } of this.stalls) {
      if (this.isDue(this.stallsLoggedAt, cause))
        logger.error(`The node cannot do its work. ${message}`, { taskQueue, cause });
    }
  }

  private isDue<Key>(loggedAt: Map<Key, number>, key: Key): boolean {
    const at = this.parts.mesh.clock.elapsed();
    if (at - (loggedAt.get(key) ?? -Infinity) < LOG_AGAIN_MS) return false;
    loggedAt.set(key, at);
    return true;
  }
}
