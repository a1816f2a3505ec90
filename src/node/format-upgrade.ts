import type { Cancel } from '../base/clock';
import type { Logger } from '../base/logger';
import { FORMAT } from '../engine/format';
import { FORMAT_TRUSTED_MS } from '../storage/format-guard';
import type { Mesh } from '../storage/mesh';
import { updateSettings } from '../storage/settings';

const LOOK_EVERY_MS = 5_000;
/** By then an older client, or an older node that started too late to be seen, has read the format and stopped. */
const NOTICED_MS = 2 * FORMAT_TRUSTED_MS;

/**
 * Raises an older namespace to this release's format, once no older node is listed. It takes two writes of the settings
 * record. The first turns older processes away. The second, once they have all noticed, lets the new format be written.
 * If this node dies in between, any other begins again.
 */
export class FormatUpgrade {
  private stopTimer: Cancel | undefined;
  private isStopped = false;
  private hasRaised = false;
  private waitsFor = '';

  constructor(
    private readonly mesh: Mesh,
    private readonly logger: Logger,
  ) {
    this.continueAfter(0);
  }

  stop(): void {
    this.isStopped = true;
    this.stopTimer?.();
  }

  private continueAfter(ms: number): void {
    const { mesh } = this;
    if (this.isStopped || mesh.format.current >= FORMAT) return;
    this.stopTimer = mesh.clock.after(ms, () => {
      (this.hasRaised ? this.finish() : this.raise()).then(
        () => this.continueAfter(this.hasRaised ? NOTICED_MS : LOOK_EVERY_MS),
        (error: unknown) => {
          mesh.failures.report("upgrade the namespace's format")(error);
          this.continueAfter(LOOK_EVERY_MS);
        },
      );
    });
  }

  private async raise(): Promise<void> {
    const { mesh, logger } = this;
    const names = (await mesh.format.nodesBelow(FORMAT)).join(', ');
    if (names && names !== this.waitsFor) {
      logger.warn(
        `The namespace "${mesh.namespace}" stays in format ${mesh.format.current} until these nodes, which run an ` +
          `older release or hold the upgrade, have stopped: ${names}.`,
      );
    }
    this.waitsFor = names;
    if (names || this.isStopped) return;
    await updateSettings(mesh.store, (stored) =>
      stored.format === FORMAT ? undefined : { ...stored, format: FORMAT, isUpgrading: true },
    );
    this.hasRaised = true;
  }

  private async finish(): Promise<void> {
    const { mesh, logger } = this;
    const settings = await updateSettings(mesh.store, ({ isUpgrading, ...rest }) => (isUpgrading ? rest : undefined));
    // A restore may have put older settings back meanwhile.
    this.hasRaised = settings.format === FORMAT;
    mesh.format.follow(settings);
    if (this.hasRaised) logger.info(`The namespace "${mesh.namespace}" is now in format ${FORMAT}.`);
  }
}
