// What the bundle of a deployed manifest loads, as `jetmesh/graph/jobs`. Every node has it.
import { fromJson } from '../manifest/bundle';
import { Job } from './job';
import { type JobOptions, type JobOutput, qualify } from './protocol';
import type { Checkpoint } from './state';

const MAX_MANIFESTS = 32;

type JobWorkflow = (payload?: unknown, options?: JobOptions & { checkpoint?: Checkpoint }) => Promise<JobOutput>;

/** Compiled manifests, oldest first. A bundle is evaluated for every run, but its manifest is compiled only once. */
const compiled = new Map<string, Record<string, JobWorkflow>>();

/** A workflow for each graph of the manifest, by its workflow type. */
export function workflowsOf(json: string): Record<string, JobWorkflow> {
  let workflows = compiled.get(json);
  if (workflows) return workflows;
  const app = fromJson(json);
  workflows = {};
  for (const graph of app.graphs.values()) {
    workflows[qualify(app.id, graph.topic)] = (payload = {}, options) =>
      new Job(graph, options ?? {}).run(payload, options?.checkpoint !== undefined);
  }
  if (compiled.set(json, workflows).size > MAX_MANIFESTS) compiled.delete(compiled.keys().next().value!);
  return workflows;
}
