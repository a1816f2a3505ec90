import { messageOf } from '../../../base/show';
import { renewSlots } from '../../../quorum/semaphore';
import type { ActivityProbe, ProbeAnswer } from '../../../storage/channels';
import { Mesh } from '../../../storage/mesh';
import { NatsBackend } from '../../../storage/nats/backend';
import type { NatsStore } from '../../../storage/nats/store';
import { isStoreError } from '../../../storage/store';
import type { NodeFacts } from './protocol';
import { type Block, isHung, judgeAttempt } from './rules';
import { NO_ATTEMPT } from './table';

/** A pull request lasts 2.5 s at most, so a task that was scheduled this long after a block began cannot be caught in it. */
const PULLS_OUTLAST_MS = 3_000;
/** No other node takes over the work of a node that was silent for less than this, or than half a lease. */
const HARMLESS_BLOCK_MS = 2_000;
/** A dial that is slow may have picked a server that is frozen, so another joins it, and the first to succeed is kept. */
const NEXT_DIAL_MS = 600;
const MAX_DIALS_AT_ONCE = 4;

/**
 * Speaks for one node from the lease thread, over a connection of its own: it extends the leases of the node's tasks,
 * renews its concurrency slots and answers probes. It keeps neither inbox leases nor the node's place in the roster, so
 * that the node's workflows go on elsewhere.
 */
export class LeaseKeeper {
  /** Whether the main thread may be unable to answer probes itself. */
  isAnswering = false;
  /** Those that are dialling, or the one that has connected. */
  private readonly backends = new Set<NatsBackend>();
  private mesh: Mesh | undefined;
  private dials = 0;
  private dialAtMs = 0;
  private extendAtMs = 0;
  private renewAtMs = 0;
  /** A task that was scheduled before this time may have been sent to the node, and left unread by a block. */
  private unreadBeforeMs = 0;
  /** By row, the version whose timed-out task has been handed back. */
  private readonly handedBack = new Map<number, number>();
  private lastedMs = Infinity;
  private reading: { block: Block; at: number } | undefined;
  private isClosed = false;
  private hasReported = false;

  constructor(
    private readonly node: number,
    private readonly facts: NodeFacts,
    private readonly readBlock: () => Block,
    private readonly onTrouble: (trouble: string) => void,
  ) {
    void this.connect();
  }

  /** Call at every tick of a block. */
  keepLeases(block: Block, limitKeys: string[]): void {
    const { activityLeaseMs } = this.facts.settings;
    const { nowMs, lastedMs } = block;
    const isNewBlock = lastedMs <= this.lastedMs;
    if (isNewBlock) this.extendAtMs = 0;
    this.lastedMs = lastedMs;
    if (lastedMs >= Math.min(HARMLESS_BLOCK_MS, activityLeaseMs / 2))
      this.unreadBeforeMs = nowMs - lastedMs + PULLS_OUTLAST_MS;
    if (!this.mesh && performance.now() >= this.dialAtMs && this.backends.size < MAX_DIALS_AT_ONCE) void this.connect();
    if (!this.mesh?.store.isConnected) return void (this.extendAtMs = 0);

    const store = this.mesh.store as NatsStore;
    const isProcessHung = isHung(block);
    const isDue = performance.now() >= this.extendAtMs;
    if (isDue) this.extendAtMs = performance.now() + activityLeaseMs / 6;
    let holdsAny = !isProcessHung;
    for (const held of block.attempts) {
      const answer = held.node === this.node ? judgeAttempt(held, block, isProcessHung) : undefined;
      holdsAny ||= answer !== undefined && !answer.timedOut;
      if (!answer || held.ackSubject === '') continue;
      if (!answer.timedOut) {
        if (isDue) store.leaseOf(held.ackSubject).extend();
      } else if (this.handedBack.get(held.index) !== held.version) {
        this.handedBack.set(held.index, held.version);
        store.leaseOf(held.ackSubject).retry();
      }
    }
    if (holdsAny && performance.now() >= this.renewAtMs) void this.renew(this.mesh, limitKeys);
  }

  close(): void {
    this.isClosed = true;
    for (const backend of this.backends) void backend.close();
  }

  private async connect(): Promise<void> {
    const { connection, namespace, settings, taskQueue, quarantineMark } = this.facts;
    if ('obstacle' in connection) return;
    const backend = new NatsBackend(connection.choices[this.dials++ % connection.choices.length]);
    this.backends.add(backend);
    this.dialAtMs = performance.now() + NEXT_DIAL_MS;
    try {
      const store = await backend.open(namespace);
      if (this.mesh) return;
      this.mesh = Mesh.withSettings(store, backend, settings);
    } catch (error) {
      this.backends.delete(backend);
      return this.mesh ? undefined : this.report(error);
    }
    for (const other of this.backends) if (other !== backend) void other.close();
    const { channels } = this.mesh;
    channels.activityProbe(taskQueue).listen((probe, answer) => {
      const found = this.isAnswering ? this.answerProbe(probe) : undefined;
      if (found) answer(found);
    });
    channels.unreadTasks(taskQueue).listen(({ runId, seq, scheduledAtMs }, answer) => {
      if (!(scheduledAtMs < this.unreadBeforeMs)) return;
      if (!this.recentBlock().attempts.some((held) => held.runId === runId && held.seq === seq)) answer({});
    });
    if (quarantineMark === undefined) return;
    // The mark must go unanswered if workflow code has hung the node, but not if an activity holds it up.
    channels.quarantineMark(quarantineMark).listen((_, answer) => {
      if (this.isAnswering && this.recentBlock().blocker !== NO_ATTEMPT) answer({});
    });
  }

  /** Probes come by the hundred, and must not each cost a reading of every row. */
  private recentBlock(): Block {
    const isRecent = this.reading !== undefined && performance.now() - this.reading.at < 20;
    if (!isRecent) this.reading = { block: this.readBlock(), at: performance.now() };
    return this.reading!.block;
  }

  /** A timeout is told only to a node that asks about that very attempt. Older nodes take any answer for "running". */
  private answerProbe({ runId, seq, attempt }: ActivityProbe): ProbeAnswer | undefined {
    const block = this.recentBlock();
    const own = block.attempts.filter((held) => held.runId === runId && held.seq === seq && held.node === this.node);
    // A local attempt can have a second row, from before its commit. The running one knows more.
    const held = own.find(({ isRunning }) => isRunning) ?? own[0];
    const answer = held && judgeAttempt(held, block, isHung(block));
    return answer?.timedOut && held.attempt !== attempt ? undefined : answer;
  }

  private async renew(mesh: Mesh, limitKeys: string[]): Promise<void> {
    this.renewAtMs = Infinity;
    let pauseMs = this.facts.settings.activityLeaseMs / 6;
    for (const key of limitKeys) {
      try {
        await renewSlots(mesh, key, this.facts.nodeId);
      } catch (error) {
        pauseMs = 0;
        if (!isStoreError(error, 'conflict')) this.report(error);
      }
    }
    this.renewAtMs = performance.now() + pauseMs;
  }

  private report(error: unknown): void {
    if (!this.hasReported && !this.isClosed) this.onTrouble(messageOf(error));
    this.hasReported = true;
  }
}
