import type { Clock } from '../base/clock';
import { ValueError } from '../base/errors';
import { checkStillOpen } from './known-namespace';
import { NamespaceMissingError } from './namespace-errors';
import { decodeIfSound } from './records';
import { throughOutage } from './retries';
import { scanAll } from './scan';
import { MESH_BUCKET, type Settings, SETTINGS_KEY } from './settings';
import type { Bucket, Entry, Store } from './store';

/** How long any process, of this release or an earlier one, goes on before it reads the namespace's format again. */
export const FORMAT_TRUSTED_MS = 5_000;

/** The part of a node's record that says whether the node is ready for a format. */
interface FormatVote {
  id?: string;
  identity?: string;
  format?: number;
}

/** Follows the format of a namespace while this process has it open. */
export class FormatGuard {
  /** The newest format that may be written. It may lag behind the namespace, and is never ahead. */
  current = 1;
  /** Hears of the settings each time they are read for their format. */
  onRead: ((settings: Settings) => void) | undefined;
  private trustedUntil: number;
  private checking: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly opened?: Settings,
  ) {
    this.trustedUntil = clock.elapsed() + FORMAT_TRUSTED_MS;
    if (opened) this.follow(opened);
  }

  get isDue(): boolean {
    return this.clock.elapsed() >= this.trustedUntil;
  }

  /**
   * Reads the namespace's format again. Rejects with `NewerFormatError`, or if the namespace is no longer the one that
   * was opened. A failed read is ignored, since the caller's next store call will report the problem.
   */
  check(): Promise<void> {
    return (this.checking ??= this.read().finally(() => (this.checking = undefined)));
  }

  /** Rejects unless `format` may be written. `action` begins the error's message, as in "Pausing a run". */
  async require(format: number, action: string): Promise<void> {
    if (this.current >= format) return;
    await this.check();
    if (this.current >= format) return;
    const nodes = await throughOutage(this.clock, () => this.nodesBelow(format));
    const remedy =
      nodes.length > 0
        ? `Upgrade or stop these nodes, which run an older release or hold the upgrade: ${nodes.join(', ')}.`
        : 'A node that runs workflows upgrades it by itself, in about 15 s. Start one if there is none, and try again.';
    throw new ValueError(
      `${action} needs format ${format}, but the namespace "${this.store.namespace}" is in format ${this.current}. ${remedy}`,
    );
  }

  /** The names of the listed nodes that are not ready for `format`. A dead node is listed for up to a minute. */
  async nodesBelow(format: number): Promise<string[]> {
    const names: string[] = [];
    for await (const { key, value } of scanAll(this.store.bucket(MESH_BUCKET), 'node.*.*')) {
      const node = decodeIfSound<FormatVote>(value, `The record ${key}`);
      if (node?.id !== undefined && (node.format ?? 1) < format) names.push(`${node.id} (${node.identity})`);
    }
    return names.toSorted();
  }

  /** Never lowers the format, since the settings may come from a read that is older than an upgrade. */
  follow({ format = 1, isUpgrading }: Settings): void {
    this.current = Math.max(this.current, isUpgrading ? format - 1 : format);
  }

  private async read(): Promise<void> {
    const { store, clock, current } = this;
    const bucket = store.bucket(MESH_BUCKET);
    const isOlder = ({ format = 1 }: Settings): boolean => format < current;
    let settings = await this.settingsFrom(bucket.read(SETTINGS_KEY));
    // An older format comes from a restore, or from a deposed leader. It is taken only from one that has its quorum.
    if (settings && isOlder(settings)) settings = await this.settingsFrom(readFromQuorum(bucket));
    if (settings) {
      if (isOlder(settings)) this.current = settings.format ?? 1;
      this.follow(settings);
      this.onRead?.(settings);
    }
    this.trustedUntil = clock.elapsed() + FORMAT_TRUSTED_MS;
  }

  private async settingsFrom(read: Promise<Entry | undefined>): Promise<Settings | undefined> {
    const { store, opened } = this;
    const entry = await read.catch((error: unknown) => (error instanceof NamespaceMissingError ? undefined : null));
    this.trustedUntil = -Infinity;
    if (opened && entry !== null) checkStillOpen(store, opened, entry?.value);
    return entry ? decodeIfSound<Settings>(entry.value, `The namespace "${store.namespace}"`) : undefined;
  }
}

async function readFromQuorum(bucket: Bucket): Promise<Entry | undefined> {
  await bucket.confirmLeader?.();
  return bucket.read(SETTINGS_KEY);
}
