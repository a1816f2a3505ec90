import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { type Cancel, every } from '../../../base/clock';
import { messageOf } from '../../../base/show';
import type { Task } from '../../../engine/task';
import { systemClock } from '../../../storage/system';
import { BlockerFinder, type Sighting } from './blocker';
import { Hold, type HoldOwner } from './hold';
import { type FromThread, type NodeFacts, type ThreadData, TICK_MS, type ToThread } from './protocol';
import { createPage, LoopState, Row, ROWS_PER_PAGE } from './table';

/** 32 MiB of rows. The attempts of a process beyond these are not vouched for. */
const MAX_ROWS = 65_536;
const THREAD_IN_PACKAGE = 'dist/src/node/activities/blocked-loop/thread.js';

/** A node of this process, as the lease thread knows it. */
export interface WatchedNode {
  readonly facts: NodeFacts;
  readonly limitKeys: string[];
  /** `running` lists the types of the attempts that the process holds. */
  onBlock(tookMs: number, sighting: Sighting | undefined, running: string[]): void;
  onTrouble(trouble: string): void;
}

/** In a bundle the thread's file is not beside this one, but the package may still be installed. */
function findThreadFile(): string {
  const beside = typeof __dirname === 'string' ? join(__dirname, 'thread.js') : '';
  if (beside.endsWith(join('blocked-loop', 'thread.js')) && existsSync(beside)) return beside;
  try {
    const manifest = 'jetmesh/package.json';
    return join(dirname(require.resolve(manifest)), THREAD_IN_PACKAGE);
  } catch (cause) {
    throw new Error('its file is missing. Leave jetmesh out of your bundle, and install it beside that', { cause });
  }
}

/** The main thread's side of the lease thread. The thread keeps no process alive. */
export class LeaseThread implements HoldOwner {
  readonly state = new LoopState();
  private readonly finder = new BlockerFinder(this.state);
  private readonly nodes = new Map<number, WatchedNode>();
  private readonly rows: Row[] = [];
  private readonly freeRows: Row[] = [];
  private lastNode = 0;
  private worker: Worker | undefined;
  /** Why there is no thread. It is not started again. */
  private failure: string | undefined;
  private stopTicking: Cancel | undefined;
  private tickedAt = 0;
  private seenBlockedAtMs = 0;

  /** Returns the node's number. */
  join(node: WatchedNode): number {
    this.nodes.set(++this.lastNode, node);
    if (this.failure) node.onTrouble(this.failure);
    else if (this.worker) this.introduce(this.lastNode, node);
    return this.lastNode;
  }

  leave(node: number): void {
    if (!this.nodes.delete(node)) return;
    this.tell({ kind: 'leave', node });
    if (this.nodes.size > 0) return;
    this.stopTicking?.();
    this.stopTicking = undefined;
  }

  tell(message: ToThread): void {
    this.worker?.postMessage(message);
  }

  hold(node: number, task: Task, attempt: number, ackSubject: string): Hold | undefined {
    this.start();
    const row = this.worker && (this.freeRows.pop() ?? this.addPage());
    if (!row) return undefined;
    row.open(node, task.runId, task.seq, attempt, ackSubject, task.activityType);
    return new Hold(this, row, node, task, attempt);
  }

  free(row: Row): void {
    row.close();
    this.freeRows.push(row);
  }

  countHeartbeating(change: 1 | -1): void {
    this.finder.countHeartbeating(change);
  }

  private addPage(): Row | undefined {
    if (this.rows.length >= MAX_ROWS) return undefined;
    const page = createPage();
    for (let count = 0; count < ROWS_PER_PAGE; count++) this.rows.push(new Row(page, this.rows.length));
    this.freeRows.push(...this.rows.slice(-ROWS_PER_PAGE));
    this.tell({ kind: 'page', page });
    return this.freeRows.pop();
  }

  start(): void {
    if (this.worker || this.failure) return;
    const workerData: ThreadData = { state: this.state.buffer, interruption: this.finder.interruption };
    try {
      // Modules that the process preloads, such as loaders and tracers, have no business in this thread.
      const env = { ...process.env, NODE_OPTIONS: '' };
      this.worker = new Worker(findThreadFile(), { workerData, env, execArgv: [], name: 'jetmesh leases' });
    } catch (error) {
      return this.fail(error);
    }
    this.worker
      .on('message', ({ node, trouble }: FromThread) => this.nodes.get(node)?.onTrouble(trouble))
      .on('error', (error) => this.fail(error))
      .unref();
    for (const [number, node] of this.nodes) this.introduce(number, node);
  }

  private introduce(node: number, { facts, limitKeys, onTrouble }: WatchedNode): void {
    if (!this.stopTicking) {
      this.tickedAt = systemClock.elapsed();
      this.stopTicking = every(systemClock, TICK_MS, () => this.tick());
    }
    try {
      this.tell({ kind: 'join', node, facts });
      this.tell({ kind: 'limits', node, keys: limitKeys });
    } catch (error) {
      onTrouble(`the connection options are not plain data: ${messageOf(error)}`);
    }
  }

  private fail(error: unknown): void {
    this.worker = undefined;
    this.failure = `the thread that would keep their leases is not running: ${messageOf(error)}`;
    for (const node of this.nodes.values()) node.onTrouble(this.failure);
  }

  private tick(): void {
    const { state } = this;
    const tookMs = systemClock.elapsed() - this.tickedAt - TICK_MS / 2;
    this.tickedAt = systemClock.elapsed();
    state.turns++;
    const sighting = this.finder.takeSighting();
    // A late tick alone may mean that the whole process was stopped, which the other thread would not have seen.
    if (state.blockedAtMs === this.seenBlockedAtMs) return;
    this.seenBlockedAtMs = state.blockedAtMs;
    const node = this.nodes.get(sighting?.hold?.node ?? 0) ?? this.nodes.values().next().value;
    const running = new Set(this.rows.flatMap((row) => row.read()?.activityType ?? []));
    node?.onBlock(tookMs, sighting, [...running]);
  }
}
