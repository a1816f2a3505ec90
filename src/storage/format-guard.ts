import type { Clock } from '../base/clock';
import { refuseIfNewer } from './records';
import { MESH_BUCKET, SETTINGS_KEY } from './settings';
import type { Store } from './store';

const TRUSTED_MS = 5_000;

/** Notices that a later release has raised the format of a namespace which this process has open. */
export class FormatGuard {
  private trustedUntil: number;
  private checking: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
  ) {
    this.trustedUntil = clock.elapsed() + TRUSTED_MS;
  }

  get isDue(): boolean {
    return this.clock.elapsed() >= this.trustedUntil;
  }

  /** Rejects only with `NewerFormatError`. A store that cannot be read is for the work that follows to report. */
  check(): Promise<void> {
    return (this.checking ??= this.read().finally(() => (this.checking = undefined)));
  }

  private async read(): Promise<void> {
    const { store, clock } = this;
    const entry = await store
      .bucket(MESH_BUCKET)
      .read(SETTINGS_KEY)
      .catch(() => undefined);
    this.trustedUntil = -Infinity;
    if (entry) refuseIfNewer(entry.value, `The namespace "${store.namespace}"`);
    this.trustedUntil = clock.elapsed() + TRUSTED_MS;
  }
}
