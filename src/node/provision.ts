import { type AccessFeature, bucketsOf } from '../access/feature-access';
import { growPartitions } from '../access/partition-growth';
import type { Mesh } from '../storage/mesh';
import { belongsToTaskQueue } from '../storage/names';
import { offerSignalQueue } from '../storage/public-queues';
import { growsPartitions } from '../storage/settings';
import type { WorkerPlan } from './plan';

/** Creates what a worker's task queue needs, and gives it the partitions that the worker's options ask for. */
export async function provisionFor(mesh: Mesh, plan: WorkerPlan, features: readonly AccessFeature[]): Promise<void> {
  const { taskQueue, runsWorkflows } = plan;
  // What features keep for a task queue belongs to its runs, so a queue that has only activities needs none of it.
  const buckets = bucketsOf(features, taskQueue).filter((name) => runsWorkflows || !belongsToTaskQueue(name));
  await mesh.provision(taskQueue, buckets);
  if (runsWorkflows && mesh.store.inspector) await offerSignalQueue(mesh.store);
  const { partitions } = plan.settings;
  if (runsWorkflows && partitions !== undefined && growsPartitions(mesh.settings))
    await growPartitions(mesh, taskQueue, partitions, 'chosen');
}
