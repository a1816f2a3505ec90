import type { Clock } from '../base/clock';
import { refuseIfNewer } from './records';
import { MESH_BUCKET, SETTINGS_KEY } from './settings';
import type { Store } from './store';

const TRUSTED_MS = 5_000;

/** Detects that a newer release has raised the storage format of a namespace while this process has it open. */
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

  /**
   * Reads the namespace's format again, and rejects only with `NewerFormatError`. A failed read is ignored, since the
   * caller's next store call will report the problem.
   */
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
