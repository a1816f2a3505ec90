import type { Cancel } from '../../base/clock';
import type { Mesh } from '../../storage/mesh';
import { Gate } from '../../base/parallel';

const PROBE_TIMEOUT_MS = 2_000;

/** A trial is two turns: one commits the node's mark, and the next runs the code and takes the mark away. */
export type TrialStage = 'mark' | 'run';

/**
 * Finds out which run kills nodes, when several were lost together. A node tries its doubted runs one at a time,
 * so if it dies, its mark is left on one run alone.
 */
export class Trials {
  /** This node's mark. */
  readonly mark: string;
  private readonly gate = new Gate(1);
  private stopAnswering: Cancel | undefined;

  constructor(private readonly mesh: Mesh) {
    this.mark = mesh.random.token();
  }

  /** `isWanted` is asked when the trial's time comes, so that a stopping node need not work through all that wait. */
  hold(isWanted: () => boolean, takeTurn: (stage: TrialStage) => Promise<void>): Promise<void> {
    this.stopAnswering ??= this.mesh.channels.trials(this.mark).listen((_, answer) => answer({}));
    return this.gate.run(async () => {
      if (!isWanted()) return;
      await takeTurn('mark');
      await takeTurn('run');
    });
  }

  /** A mark whose node still answers only means that the run is changing hands. */
  async isLeftBehind(mark: string): Promise<boolean> {
    return mark !== this.mark && typeof (await this.mesh.channels.trials(mark).ask({}, PROBE_TIMEOUT_MS)) === 'string';
  }

  close(): void {
    this.stopAnswering?.();
  }
}
