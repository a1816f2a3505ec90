// The answers to a job's export and diagram queries.
import type { Graph } from '../manifest/model';
import { drawGraph } from '../manifest/picture';
import { compactTime } from '../mapping/dates';
import { type Fields, own, put } from '../mapping/values';
import type { JobDiagram, JobExport } from './protocol';
import { viewOf } from './scope';
import type { Frame, JobState } from './state';

export function exportJob(state: JobState, recentFrames: Frame[], withInputs: boolean): JobExport {
  const frames = new Set([...recentFrames, ...[...state.waits.values()].map(({ frame }) => frame)]);
  // A long job has dropped its oldest frames, but the ancestors of the remaining frames are still reachable.
  for (const { instance } of frames) if (instance.parent) frames.add(instance.parent);
  const process: Fields = {};
  const member = (holder: Fields, key: string): Fields => {
    if (own(holder, key) === undefined) put(holder, key, {});
    return holder[key] as Fields;
  };
  for (const frame of [...frames].toReversed()) {
    const path = [...frame.address.split(',').slice(1), frame.instance.activity.id];
    Object.assign(path.reduce(member, process), viewOf(frame));
  }
  const exported: JobExport = { status: String(state.facts.status), process, dependencies: [] };
  if (!withInputs) return exported;
  const activities = recentFrames.map(
    ({ instance: { activity, createdMs }, address, input, output, hook, updatedMs }) => ({
      name: activity.id,
      type: activity.type,
      dimension: address,
      input: activity.type === 'trigger' ? output : input,
      output: hook ?? output,
      started_at: compactTime(createdMs),
      completed_at: compactTime(updatedMs),
      duration_ms: updatedMs - createdMs,
    }),
  );
  return { ...exported, activities };
}

export function drawJob(graph: Graph, state: JobState, isOver: boolean): JobDiagram {
  const diagram = drawGraph(graph);
  const nodes = diagram.nodes.map((node): JobDiagram['nodes'][number] => {
    const tally = state.tallies.get(node.id) ?? { runs: 0, open: 0 };
    const endState = tally.error !== undefined ? 'failed' : tally.runs > 0 ? 'completed' : 'idle';
    const { type } = graph.activities.get(node.id)!;
    return { ...node, ...tally, type, state: tally.open > 0 ? (isOver ? 'abandoned' : 'running') : endState };
  });
  return { ...diagram, nodes };
}
