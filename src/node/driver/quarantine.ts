import type { Cancel } from '../../base/clock';
import { Gate } from '../../base/parallel';
import type { QuarantineStage } from '../../engine/turn';
import type { Mesh } from '../../storage/mesh';

const PROBE_TIMEOUT_MS = 2_000;

/**
 * Finds out which run kills nodes, when several were lost together. A node runs the code of such runs one at a time,
 * and first commits its mark to the run's header. So if the node dies, its mark is left on one run alone.
 */
export class WorkflowQuarantine {
  readonly mark: string;
  private readonly gate = new Gate(1);
  private stopAnswering: Cancel | undefined;

  constructor(private readonly mesh: Mesh) {
    this.mark = mesh.random.token();
  }

  /**
   * `isWanted` is asked when the run reaches the front of the line, so that a stopping node need not work through all
   * the runs that wait.
   */
  run(isWanted: () => boolean, takeTurn: (stage: QuarantineStage) => Promise<void>): Promise<void> {
    this.stopAnswering ??= this.mesh.channels.quarantineMark(this.mark).listen((_, answer) => answer({}));
    return this.gate.run(async () => {
      if (!isWanted()) return;
      await takeTurn('mark');
      await takeTurn('run');
    });
  }

  /** A mark whose node still answers only means that the run is changing owners. */
  async isNodeGone(mark: string): Promise<boolean> {
    return typeof (await this.mesh.channels.quarantineMark(mark).ask({}, PROBE_TIMEOUT_MS)) === 'string';
  }

  close(): void {
    this.stopAnswering?.();
  }
}
