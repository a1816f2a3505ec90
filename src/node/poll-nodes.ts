import { type Cancel, every } from '../base/clock';
import { messageOf } from '../base/show';
import { JsonRefusal } from '../quorum/json-service';
import type { Mesh } from '../storage/mesh';
import { OUTAGE_MS, retryStoreFor, withRetries } from '../storage/retries';
import { type Poll, Pollers } from './activities/polled/pollers';
import { MeshNode, type NodeParts } from './mesh-node';
import type { WorkerPlan } from './plan';
import { provisionFor } from './provision';

const MAX_QUEUES = 100;
/** For each task queue, the most attempts that pollers have from this process, and the most polls that wait in it. */
const SLOTS = 1_000;
/** For all queues. It is below the limit on task requests, so that polls cannot keep results out. */
const MAX_POLLS = 5_000;
const START_WAIT_MS = 3_000;
const TICK_MS = 250;
const STALL_MS = 1_000;

interface Served {
  readonly pollers: Pollers;
  node?: MeshNode;
  failure?: Error;
  stopped?: Promise<void>;
  stop(): void;
}

const shared = new WeakMap<Mesh, PollNodes>();

/**
 * Runs a node for each task queue that is being polled. It is an activity worker like any other, whose slots are the
 * polls, and it stops by itself when they cease. The workers that share a connection share these nodes.
 */
export class PollNodes {
  private readonly serving = new Map<string, Served>();
  /** Those too that are stopping. */
  private readonly all = new Set<Served>();
  private users = 0;
  private polls = 0;
  private tickedAt: number;
  private stall = { from: 0, until: 0 };
  private stopTicking: Cancel | undefined;

  /** Call `leave` on the result when the worker stops. */
  static join(parts: NodeParts): PollNodes {
    const nodes = shared.get(parts.mesh) ?? new PollNodes(parts);
    shared.set(parts.mesh, nodes);
    nodes.users++;
    return nodes;
  }

  private constructor(private readonly parts: NodeParts) {
    this.tickedAt = parts.mesh.clock.elapsed();
  }

  /** Resolves once the poll has been sent a task, has timed out, or is aborted. */
  async wait(taskQueue: string, poll: Poll, timeoutMs: number, signal: AbortSignal): Promise<void> {
    const served = this.serving.get(taskQueue) ?? this.start(taskQueue);
    if (this.polls >= MAX_POLLS || served.pollers.waitingCount >= SLOTS)
      throw new JsonRefusal('Too many polls are waiting on this node. Try again.', { code: 'busy' });
    const leftMs = timeoutMs - this.mayHaveLainMs();
    if (leftMs <= 0) return served.pollers.noteTypes(poll);
    this.polls++;
    const wasSent = await served.pollers.wait(poll, leftMs, signal);
    this.polls--;
    if (wasSent === undefined && served.failure) throw served.failure;
  }

  /** Never rejects. */
  async leave(): Promise<void> {
    if (--this.users > 0) return;
    shared.delete(this.parts.mesh);
    for (const served of this.all) served.stop();
    await Promise.all([...this.all].map(({ stopped }) => stopped));
  }

  /** For a worker that has called `leave`, and will not wait for it. */
  abandon(): void {
    if (this.users === 0) for (const { node } of this.all) node?.abandon();
  }

  private start(taskQueue: string): Served {
    const { mesh } = this.parts;
    if (this.all.size >= MAX_QUEUES) {
      const message = `This node serves the polls of ${MAX_QUEUES} task queues, which is its limit. Try again.`;
      throw new JsonRefusal(message, { code: 'busy' });
    }
    const stopping = new AbortController();
    const stop = (): void => {
      if (this.serving.get(taskQueue) === served) this.serving.delete(taskQueue);
      stopping.abort();
      served.pollers.close();
    };
    const served: Served = { pollers: new Pollers(mesh, taskQueue, stop), stop };
    served.stopped = this.run(taskQueue, served, stopping.signal);
    this.serving.set(taskQueue, served);
    this.all.add(served);
    if (!this.stopTicking) this.tickedAt = mesh.clock.elapsed();
    this.stopTicking ??= every(mesh.clock, TICK_MS, () => this.mayHaveLainMs());
    return served;
  }

  private async run(taskQueue: string, served: Served, signal: AbortSignal): Promise<void> {
    const { parts } = this;
    const { mesh, logger } = parts;
    const plan = planOf(taskQueue, parts.plan);
    const asked = new Promise((resolve) => signal.addEventListener('abort', resolve));
    const retry = retryStoreFor(mesh.clock, OUTAGE_MS);
    const fail = (error: unknown): void => {
      served.failure ??= new Error(`The node cannot serve task queue "${taskQueue}": ${messageOf(error)}`);
      logger.error(served.failure.message, { error });
    };
    try {
      await withRetries(
        (error, failures) => (signal.aborted ? Promise.reject(error) : retry(error, failures)),
        () => provisionFor(mesh, plan, parts.features),
      );
      const { pollers, stop } = served;
      const own = { plan, pollers, identity: `${parts.identity}/pollers`, eagerSlots: new Map(), isBeside: false };
      if (!signal.aborted)
        served.node = new MeshNode({ ...parts, ...own, workflows: undefined, isolation: undefined }, stop);
      // A start is waited out, so that the stop undoes all of it, unless it is itself waiting for NATS.
      const waitedOut = asked.then(() => new Promise<void>((resolve) => mesh.clock.after(START_WAIT_MS, resolve)));
      await Promise.race([served.node?.start(), waitedOut]);
      await asked;
    } catch (error) {
      fail(error);
    }
    served.stop();
    await served.node?.stop().catch(fail);
    this.all.delete(served);
    if (this.all.size > 0) return;
    this.stopTicking?.();
    this.stopTicking = undefined;
  }

  /**
   * How long a poll that is read now may have lain unread, while this process was blocked or frozen. Its sender may have
   * given it up without unsubscribing, and a task sent to it would wait for its timeout.
   */
  private mayHaveLainMs(): number {
    const now = this.parts.mesh.clock.elapsed();
    if (now - this.tickedAt > STALL_MS) this.stall = { from: this.tickedAt, until: now + TICK_MS };
    this.tickedAt = now;
    return now < this.stall.until ? now - this.stall.from : 0;
  }
}

function planOf(taskQueue: string, { heartbeatThrottle, upgradesFormat }: WorkerPlan): WorkerPlan {
  return {
    taskQueue,
    settings: {},
    activities: new Map(),
    activityInterceptors: [],
    runsWorkflows: false,
    runsSteps: false,
    limits: {},
    activitySlots: SLOTS,
    localActivitySlots: 0,
    maxCachedWorkflows: 0,
    heartbeatThrottle,
    upgradesFormat,
    graceMs: 0,
    forceMs: undefined,
  };
}
