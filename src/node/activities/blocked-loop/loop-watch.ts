import type { Cancel } from '../../../base/clock';
import type { Logger } from '../../../base/logger';
import type { Effect } from '../../../engine/effects';
import type { Task } from '../../../engine/task';
import type { Mesh } from '../../../storage/mesh';
import { systemClock } from '../../../storage/system';
import type { NodeObserver } from '../../observer';
import type { Sighting } from './blocker';
import type { Hold } from './hold';
import { LeaseThread, type WatchedNode } from './lease-thread';
import type { NodeFacts } from './protocol';

/** Shorter blocks are neither logged nor counted. */
const NOTABLE_BLOCK_MS = 1_000;
/** Other code has reasons to block for longer, such as bundling, and the node can say less about it. */
const NOTABLE_OTHER_BLOCK_MS = 5_000;
const MAX_TYPES_LISTED = 10;
const PREPARE_AFTER_MS = 2_000;
const CONNECT_EVERY_MS = 10_000;

let thread: LeaseThread | undefined;

interface WatchHost {
  readonly mesh: Mesh;
  readonly taskQueue: string;
  readonly logger: Logger;
  readonly observer?: NodeObserver;
}

/** One node's use of the process's lease thread, which keeps the node's attempts while the event loop is blocked. */
export class LoopWatch implements WatchedNode {
  limitKeys: string[] = [];
  private readonly number: number;
  private stopPreparing: Cancel | undefined;
  private connectedAt = -Infinity;
  /** Why the leases cannot be kept, until that has been logged. A node that runs no activity need not hear of it. */
  private obstacle: string | undefined;

  /** Undefined if no other thread could reach the store, or read the clock. */
  static open(host: WatchHost, nodeId: string, quarantineMark: string | undefined): LoopWatch | undefined {
    const { mesh, taskQueue } = host;
    const connection = mesh.clock === systemClock ? mesh.store.secondConnection?.() : undefined;
    if (!connection) return undefined;
    const { namespace, settings } = mesh;
    const facts = { nodeId, namespace, taskQueue, settings, connection, quarantineMark };
    return new LoopWatch(host, facts, (thread ??= new LeaseThread()));
  }

  private constructor(
    private readonly host: WatchHost,
    readonly facts: NodeFacts,
    private readonly thread: LeaseThread,
  ) {
    if ('obstacle' in facts.connection) this.obstacle = facts.connection.obstacle;
    this.number = thread.join(this);
  }

  /**
   * Starts the thread soon, and not only with the first attempt. Starting takes a fifth of a second of CPU time, which
   * a process with a small CPU quota may not get within a lease while an activity computes.
   */
  prepare(): void {
    this.stopPreparing = systemClock.after(PREPARE_AFTER_MS, () => this.thread.start());
  }

  /** Has the thread vouch for an attempt, and extend the lease of its task if it has one. */
  hold(task: Task, attempt: number, ackSubject = ''): Hold | undefined {
    if (this.obstacle) this.onTrouble(this.obstacle);
    this.obstacle = undefined;
    return this.thread.hold(this.number, task, attempt, ackSubject);
  }

  holdLocalStarts(effects: Effect[]): Cancel | undefined {
    let holds: (Hold | undefined)[] | undefined;
    for (const effect of effects)
      if (effect.kind === 'runLocalActivity') (holds ??= []).push(this.hold(effect.task, effect.attempt));
    return holds && (() => holds.splice(0).forEach((hold) => hold?.release()));
  }

  /** Call on answering a probe. The asker will ask again, and must get an answer if the loop is blocked by then. */
  expectProbes(): void {
    if (systemClock.elapsed() - this.connectedAt < CONNECT_EVERY_MS) return;
    this.connectedAt = systemClock.elapsed();
    this.thread.tell({ kind: 'connect' });
  }

  shortenLease(leaseMs: number): void {
    if (leaseMs >= this.facts.settings.activityLeaseMs) return;
    this.facts.settings = { ...this.facts.settings, activityLeaseMs: leaseMs };
    this.thread.tell({ kind: 'lease', node: this.number, leaseMs });
  }

  keepSlots(keys: string[]): void {
    this.limitKeys = keys;
    this.thread.tell({ kind: 'limits', node: this.number, keys });
  }

  /** Whether the task is older than the latest block, during which its lease may have lapsed unnoticed. */
  predatesBlock(task: Task): boolean {
    return task.scheduledAtMs < this.thread.state.blockedAtMs;
  }

  /** Whether, since that time, the thread has stopped vouching for the attempts that had not begun. */
  seemedHungSince(timeMs: number): boolean {
    return timeMs < this.thread.state.hungAtMs;
  }

  close(): void {
    this.stopPreparing?.();
    this.thread.leave(this.number);
  }

  readonly onTrouble = (trouble: string): void => {
    const message = `If the event loop is blocked, this worker may lose its activities: ${trouble}`;
    this.host.logger.warn(message.replace(/\.?$/, '.'), { taskQueue: this.host.taskQueue });
  };

  onBlock(tookMs: number, sighting: Sighting | undefined, running: string[]): void {
    if (tookMs < NOTABLE_BLOCK_MS) return;
    const { logger, observer, taskQueue } = this.host;
    const hold = sighting?.hold;
    observer?.loopBlocked(tookMs, hold?.task);
    const blocked = `blocked the event loop for ${(tookMs / 1_000).toFixed(1)} s, which held up all else in this process`;
    const attributes = { taskQueue, blockedMs: Math.round(tookMs), stack: sighting?.stack };
    if (hold) {
      const { activityType, workflowId, runId: workflowRunId } = hold.task;
      const about = { ...attributes, activityType, workflowId, workflowRunId, attempt: hold.attempt };
      logger.warn(`Activity ${activityType} ${blocked}. Name it in isolatedActivities, or in --isolate.`, about);
    } else if (tookMs >= NOTABLE_OTHER_BLOCK_MS) {
      const about = { ...attributes, runningActivities: running.slice(0, MAX_TYPES_LISTED) };
      logger.warn(`${sighting ? 'Code outside any activity' : 'Some code'} ${blocked}.`, about);
    }
  }
}
