import type { Cancel } from '../base/clock';
import { showDuration } from '../base/duration';
import type { Logger } from '../base/logger';
import { messageOf } from '../base/show';
import { spreadSettings } from '../quorum/namespace';
import { audited } from '../storage/audit/audited';
import type { Actor } from '../storage/audit/records';
import { FORMAT_TRUSTED_MS } from '../storage/format-guard';
import type { Mesh } from '../storage/mesh';
import { OUTAGE_MS, retryStoreFor, throughOutage } from '../storage/retries';
import { type Settings, takeReplacedSettings } from '../storage/settings';
import { isDenial } from '../storage/store';

/** If opening the namespace has changed its settings, says so, and has the other nodes and the consumers follow. */
export async function announceOwnChange(mesh: Mesh, identity: string, logger: Logger): Promise<void> {
  const before = takeReplacedSettings(mesh.settings);
  if (!before) return;
  logger.warn(
    `This node's options have changed the namespace "${mesh.namespace}": ${describeChange(before, mesh.settings)}.`,
  );
  const { retentionMs, activityLeaseMs } = mesh.settings;
  const actor: Actor = { identity, via: 'node', warn: (message) => logger.warn(message) };
  const operator = { mesh, actor, storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS) };
  const action = { action: 'namespace.update', target: mesh.namespace, details: { retentionMs, activityLeaseMs } };
  await audited(operator, action, async () => {
    if (before.activityLeaseMs !== activityLeaseMs) await spreadSettings(operator, true);
  });
}

/** Has a running node follow the namespace's settings. `onLease` hears of a new activity lease. */
export function followSettings(
  mesh: Mesh,
  taskQueue: string,
  logger: Logger,
  onLease: (leaseMs: number) => void,
): Cancel {
  let stopTimer: Cancel | undefined;
  // Whoever changed the lease sets the consumers too, but may have been interrupted.
  const setLeases = (): Promise<void> =>
    throughOutage(mesh.clock, () => mesh.tasks.queue(taskQueue).setLeases(mesh.tasks.leaseMs)).catch(
      (error: unknown) => {
        // An activity worker's login may not, and leaves it to the others.
        if (!isDenial(error))
          logger.warn(`The consumers of ${taskQueue} may still have the old lease: ${messageOf(error)}`);
      },
    );
  const stopListening = mesh.onSettingsChange((before) => {
    const change = describeChange(before, mesh.settings);
    if (change) logger.info(`The namespace's settings have changed: ${change}.`);
    if (before.activityLeaseMs === mesh.settings.activityLeaseMs) return;
    onLease(mesh.settings.activityLeaseMs);
    stopTimer?.();
    // By then every node has read the settings.
    stopTimer = mesh.clock.after(2 * FORMAT_TRUSTED_MS, () => void setLeases());
  });
  return () => {
    stopListening();
    stopTimer?.();
  };
}

function describeChange(before: Settings, after: Settings): string {
  const names = { retention: 'retentionMs', activityLease: 'activityLeaseMs' } as const;
  return Object.entries(names)
    .filter(([, field]) => before[field] !== after[field])
    .map(([name, field]) => `${name} from ${showDuration(before[field])} to ${showDuration(after[field])}`)
    .join(', and ');
}
