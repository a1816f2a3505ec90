import type { ClientCore } from '../../access/core';
import { type Duration, toMs } from '../../base/duration';
import { knownOptions } from '../../base/option-checks';
import { checkClosedRuns, type ClosedRunsOptions, switchClosedRuns } from '../../features/closed-runs/switch';
import { changeSettings, spreadSettings } from '../../quorum/namespace';
import type { Confirmation } from '../../quorum/types';
import type { Mesh } from '../../storage/mesh';
import { withRetries } from '../../storage/retries';
import { checkSettings } from '../../storage/settings';

/** The settings that are stored with a namespace. */
export interface NamespaceDescription {
  name: string;
  /** The version of the stored format that may be written. */
  format: number;
  /** Set while the namespace is being raised to this format. */
  upgradingTo?: number;
  /** How long a closed run is kept. */
  retentionMs: number;
  /** How long a node may be silent before its activities go to another. */
  activityLeaseMs: number;
  /** The partitions that a task queue begins with. */
  partitions: number;
  /** How many KV buckets hold workflows' state. */
  shards: number;
  /** Set while runs that close are published to `jetmesh.<namespace>.closed.>`: the limits of that stream. */
  closedRuns?: { retentionMs: number; maxBytes: number };
}

/** What `client.namespace.update()` changes. Whatever is left out stays as it is. */
export interface NamespaceChanges {
  /** How long the runs that close from now on are kept. */
  retention?: Duration;
  /** How long a node may be silent before its activities go to another. */
  activityLease?: Duration;
  /** Turns the stream of closed runs on or off. Giving its limits turns it on too. */
  closedRuns?: boolean | ClosedRunsOptions;
}

const checkChanges = knownOptions('namespace.update()', ['retention', 'activityLease', 'closedRuns']);

/** The settings of the client's namespace. */
export class NamespaceClient {
  readonly #core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.#core = core;
  }

  describe(): Promise<NamespaceDescription> {
    return this.#core.call(async ({ mesh, storeRetry }) => {
      await withRetries(storeRetry, () => mesh.refreshSettings());
      return describe(mesh);
    });
  }

  /** Resolves once the live nodes and the consumers have followed, and names any node that has not said so. */
  async update(changes: NamespaceChanges): Promise<NamespaceDescription & Confirmation> {
    checkChanges(changes);
    const { retention, activityLease } = changes;
    const wanted = {
      retentionMs: retention === undefined ? undefined : toMs(retention, 'retention'),
      activityLeaseMs: activityLease === undefined ? undefined : toMs(activityLease, 'activityLease'),
    };
    const closed = changes.closedRuns === undefined ? undefined : checkClosedRuns(changes.closedRuns);
    const { maxAgeMs: closedRunsRetentionMs, maxBytes: closedRunsMaxBytes } = closed || {};
    const details = { ...wanted, closedRuns: closed && true, closedRunsRetentionMs, closedRunsMaxBytes };
    const action = { action: 'namespace.update', target: this.#core.namespace, details };
    return this.#core.act(action, async (call) => {
      const isOnlySwitch = checkSettings(wanted).length === 0 && closed !== undefined;
      if (closed !== undefined) await switchClosedRuns(call, closed);
      const confirmation = await (isOnlySwitch ? spreadSettings(call, false) : changeSettings(call, wanted));
      return { ...describe(call.mesh), ...confirmation };
    });
  }
}

function describe({ namespace: name, settings }: Mesh): NamespaceDescription {
  const { format = 1, isUpgrading, retentionMs, activityLeaseMs, partitions, shards } = settings;
  const formats = isUpgrading ? { format: format - 1, upgradingTo: format } : { format };
  const limits = settings.closedRuns;
  const closed = limits && { closedRuns: { retentionMs: limits.maxAgeMs, maxBytes: limits.maxBytes } };
  return { name, ...formats, retentionMs, activityLeaseMs, partitions, shards, ...closed };
}
