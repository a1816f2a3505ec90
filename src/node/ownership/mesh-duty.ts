import { type Cancel, every } from '../../base/clock';
import type { Channel } from '../../storage/channel';
import type { DutyClaim } from '../../storage/channels';
import type { Mesh } from '../../storage/mesh';

const LOOK_MS = 5_000;
const ANSWER_MS = 3_000;

/**
 * Picks the one node of a namespace that makes the checks which go through every task queue, and
 * reads the signal stream. A candidate asks whether
 * anybody has the duty, and takes it if there is no answer. Of two that have it, the later gives way. Only the holder
 * listens, so the traffic grows with the number of candidates and not with its square. It stores nothing: the checks
 * are safe for two nodes to make at once.
 */
export class MeshDuty {
  /** Is called when `isHeld` may have changed. */
  onChange: (() => void) | undefined;
  private readonly channel: Channel<Partial<DutyClaim>, DutyClaim>;
  private claim: DutyClaim | undefined;
  private stopListening: Cancel | undefined;
  private stopLooking: Cancel | undefined;

  constructor(
    private readonly mesh: Mesh,
    private readonly nodeId: string,
  ) {
    this.channel = mesh.channels.meshDuty();
  }

  get isHeld(): boolean {
    return this.claim !== undefined;
  }

  setCandidate(isCandidate: boolean): void {
    if (isCandidate === (this.stopLooking !== undefined)) return;
    this.stopLooking?.();
    this.stopLooking = isCandidate ? every(this.mesh.clock, LOOK_MS, () => void this.look()) : undefined;
    if (isCandidate) void this.look();
    else this.resign();
  }

  private async look(): Promise<void> {
    if (this.claim) return void this.channel.tell(this.claim);
    const answer = await this.channel.ask({}, ANSWER_MS);
    if (typeof answer !== 'object' && this.stopLooking && !this.claim) this.take();
  }

  private take(): void {
    const { channel, nodeId } = this;
    const claim = (this.claim = { nodeId, sinceMs: this.mesh.clock.now() });
    this.stopListening = channel.listen((other, answer) => {
      if (other.nodeId === undefined || other.sinceMs === undefined) return answer(claim);
      if (other.nodeId === nodeId) return;
      const isEarlier = other.sinceMs === claim.sinceMs ? other.nodeId < nodeId : other.sinceMs < claim.sinceMs;
      if (isEarlier) this.resign();
    });
    channel.tell(claim);
    this.onChange?.();
  }

  private resign(): void {
    this.stopListening?.();
    this.claim = this.stopListening = undefined;
    this.onChange?.();
  }
}
