import { ValueError } from '../base/errors';
import { withRetries } from '../storage/retries';
import { checkSettings, type Settings, updateSettings } from '../storage/settings';
import type { Operator } from './channels';
import { confirm } from './nodes';
import type { Confirmation } from './types';

export type ChangeableSettings = Partial<Pick<Settings, 'retentionMs' | 'activityLeaseMs'>>;

/** Stores new settings, and has nodes and consumers follow. Doing it again finishes one that was interrupted. */
export async function changeSettings(operator: Operator, wanted: ChangeableSettings): Promise<Confirmation> {
  const { mesh, storeRetry } = operator;
  const changes = Object.fromEntries(checkSettings(wanted));
  if (Object.keys(changes).length === 0) throw new ValueError('Give a retention, an activityLease or closedRuns.');
  const { activityLeaseMs } = wanted;
  // A node of format 1 would go on extending its leases at the old pace.
  if (activityLeaseMs !== undefined) await mesh.format.require(2, 'Changing the activity lease');
  mesh.follow(await withRetries(storeRetry, () => updateSettings(mesh.store, (stored) => ({ ...stored, ...changes }))));
  return spreadSettings(operator, activityLeaseMs !== undefined);
}

/** The nodes come first, so that they extend their leases often enough before a shorter one applies. */
export async function spreadSettings(operator: Operator, includesLease: boolean): Promise<Confirmation> {
  const { mesh, storeRetry } = operator;
  const confirmation = await confirm(operator, 0, () => true);
  if (!includesLease) return confirmation;
  await withRetries(storeRetry, async () => {
    for await (const taskQueue of mesh.taskQueues()) await mesh.tasks.queue(taskQueue).setLeases(mesh.tasks.leaseMs);
  });
  return confirmation;
}
