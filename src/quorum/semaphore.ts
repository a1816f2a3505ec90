import type { Cancel } from '../base/clock';
import type { Mesh } from '../storage/mesh';
import { limitChanges } from './channels';
import { SharedRecord, Limiter, type LimiterHost } from './limiter';

/** How often a waiting node reads the record, in case it missed the notice of a free slot or the slot's holder died. */
const POLL_MS = 500;

/** One node's entry in the shared record. Waiting nodes are served in the order of their entries. */
interface Share {
  nodeId: string;
  held: number;
  isWaiting: boolean;
  untilMs: number;
}

/** Keeps the slots of a node that cannot check the limit itself, and gives up its place among those that wait. */
export async function renewSlots(mesh: Mesh, key: string, nodeId: string): Promise<void> {
  const { leaseMs } = mesh.tasks;
  const record = new SharedRecord<{ shares: Share[] }>(mesh, key);
  const { shares } = await record.read();
  const share = Array.isArray(shares) ? shares.find((candidate) => candidate?.nodeId === nodeId) : undefined;
  if (!shares || !share || (share.held === 0 && !share.isWaiting)) return;
  Object.assign(share, { isWaiting: false, untilMs: mesh.clock.now() + leaseMs });
  await record.write({ shares }, 2 * leaseMs);
}

/**
 * A concurrency limit that all nodes share. A job runs only once its slot has been written to the shared record. A
 * node's slots expire unless it renews them, with the same lease time as its activity tasks.
 */
export class Semaphore extends Limiter {
  private readonly record: SharedRecord<{ shares: Share[] }>;
  private readonly holders: Set<object>;
  readonly stopListening: Cancel;

  /** `running` lists the jobs that began before the limit was set. They count against the limit. */
  constructor(
    host: LimiterHost,
    public limit: number,
    key: string,
    running: object[],
  ) {
    super(host);
    this.record = new SharedRecord(host.mesh, key);
    this.holders = new Set(running);
    this.stopListening = limitChanges(host.mesh, key).listen(({ nodeId }) => {
      if (nodeId !== host.nodeId && this.waiters.length > 0) this.wake();
    });
    if (running.length > 0) this.wake();
  }

  /** Counts a job that began before the limit was set. */
  addRunning(job: object): void {
    this.holders.add(job);
    this.wake();
  }

  override leave(job: object): void {
    if (this.holders.delete(job)) this.wake();
  }

  override close(): void {
    this.stopListening();
    super.close();
    this.holders.clear();
    this.wake();
  }

  protected async checkLimit(): Promise<number | undefined> {
    const { mesh, nodeId } = this.host;
    const { leaseMs } = mesh.tasks;
    const stored = (await this.record.read()).shares;
    const nowMs = mesh.clock.now();
    const shares = (Array.isArray(stored) ? stored : []).filter((share) => share?.untilMs > nowMs);
    const mine = shares.find((share) => share.nodeId === nodeId);
    const others = shares.filter((share) => share !== mine);
    const place = mine?.isWaiting ? shares.indexOf(mine) : others.length;

    const promised = others.slice(0, place).filter(({ isWaiting }) => isWaiting).length;
    const taken = others.reduce((sum, { held }) => sum + held, this.holders.size);
    const count = Math.max(0, Math.min(this.waiters.length, this.limit - taken - promised));
    const held = this.holders.size + count;
    const isWaiting = this.waiters.slice(count).some(({ canWait }) => canWait);
    const hasChanged = held !== (mine?.held ?? 0) || isWaiting !== (mine?.isWaiting ?? false);

    if (hasChanged || count > 0 || (mine && mine.untilMs - nowMs < 0.8 * leaseMs)) {
      const share = { nodeId, held, isWaiting, untilMs: nowMs + leaseMs };
      if (held > 0 || isWaiting) others.splice(count > 0 ? others.length : place, 0, share);
      await this.record.write({ shares: others }, 2 * leaseMs);
      if (others.some((other) => other !== share && other.isWaiting))
        limitChanges(mesh, this.record.key).tell({ nodeId });
      for (const waiter of this.waiters.splice(0, count)) {
        this.holders.add(waiter.job);
        waiter.answer(true);
      }
    }
    if (this.waiters.length > 0 || isWaiting) return Math.min(POLL_MS, leaseMs / 4);
    return held > 0 ? leaseMs / 4 : undefined;
  }
}
