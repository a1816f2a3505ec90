import type { ClientCore } from '../../access/core';
import { type Duration, toMs } from '../../base/duration';
import { knownOptions } from '../../base/option-checks';
import { changeSettings } from '../../quorum/namespace';
import type { Confirmation } from '../../quorum/types';
import type { Mesh } from '../../storage/mesh';
import { withRetries } from '../../storage/retries';

export interface NamespaceDescription {
  name: string;
  /** The version of the stored format that may be written. */
  format: number;
  /** Set while the namespace is being raised to this format. */
  upgradingTo?: number;
  retentionMs: number;
  activityLeaseMs: number;
  /** The partitions that a task queue begins with. */
  partitions: number;
  shards: number;
}

export interface NamespaceChanges {
  /** How long the runs that close from now on are kept. */
  retention?: Duration;
  /** How long a node may be silent before its activities go to another. */
  activityLease?: Duration;
}

const checkChanges = knownOptions('namespace.update()', ['retention', 'activityLease']);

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
    const action = { action: 'namespace.update', target: this.#core.namespace, details: wanted };
    return this.#core.act(action, async (call) => {
      const confirmation = await changeSettings(call, wanted);
      return { ...describe(call.mesh), ...confirmation };
    });
  }
}

function describe({ namespace: name, settings }: Mesh): NamespaceDescription {
  const { format = 1, isUpgrading, retentionMs, activityLeaseMs, partitions, shards } = settings;
  const formats = isUpgrading ? { format: format - 1, upgradingTo: format } : { format };
  return { name, ...formats, retentionMs, activityLeaseMs, partitions, shards };
}
