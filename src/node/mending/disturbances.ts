import type { Cancel } from '../../base/clock';
import type { Mesh } from '../../storage/mesh';
import { stateBuckets } from '../../storage/runs';
import { isStoreError } from '../../storage/store';
import { LATEST_CHECK, requestCheck } from './stream-markers';

/**
 * Asks for a check of the latest runs when a message may have been lost with no node left that expects it. NATS loses
 * messages when a server dies or a leader changes, and a node that goes takes its list of quiet runs with it. A node
 * sees both without asking, so a mesh that is undisturbed pays nothing.
 *
 * A stream's own counts cannot show a loss: an acknowledged message leaves the same gap as a lost one.
 */
export class Disturbances {
  private isDisturbed = false;
  private owned: number[] | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly ownedPartitions: () => number[],
  ) {}

  listen(): Cancel {
    const { failures, store } = this.mesh;
    const note = (error: unknown): void => void (this.isDisturbed ||= isStoreError(error, 'unavailable'));
    const stops = [
      failures.listen({ onRetried: note, onDropped: () => {} }),
      store.onReconnect(() => (this.isDisturbed = true)),
    ];
    return () => stops.forEach((stop) => stop());
  }

  /** Runs that are older than this node may have been through a power cut that left no witness. */
  async noteStart(): Promise<void> {
    const shards = stateBuckets(this.mesh).map((bucket) => bucket.survey());
    if ((await Promise.all(shards)).some(({ size }) => size > 0)) this.isDisturbed = true;
  }

  async look(): Promise<void> {
    const [before, owned] = [this.owned, this.ownedPartitions()];
    this.owned = owned;
    if (before && owned.some((partition) => !before.includes(partition))) this.isDisturbed = true;
    if (!this.isDisturbed) return;
    this.isDisturbed = false;
    await requestCheck(this.mesh, LATEST_CHECK).catch((error: unknown) => {
      this.isDisturbed = true;
      throw error;
    });
  }
}
