import { type ByteAllowance, SMALL_BYTES } from '../../base/byte-allowance';
import type { Cancel } from '../../base/clock';
import { type Run, weightOf } from '../../engine/head';

/** One actor's share of the bytes of journals that a node reads at once. After the turn, the cache counts them instead. */
export class JournalShare {
  private giveBack: Cancel | undefined;

  constructor(private readonly allowance: ByteAllowance) {}

  /** Returns a promise if the reader must wait. One that has a share never does, or two could wait for each other. */
  makeRoomFor(run: Run | undefined): Promise<void> | undefined {
    const bytes = run ? weightOf(run) : 0;
    if (bytes <= SMALL_BYTES || this.giveBack) return undefined;
    const mustWait = !this.allowance.hasRoom(bytes);
    const granted = new Promise<void>((resolve) => {
      this.giveBack = this.allowance.request(bytes, () => resolve());
    });
    return mustWait ? granted : undefined;
  }

  release(): void {
    this.giveBack?.();
    this.giveBack = undefined;
  }
}
