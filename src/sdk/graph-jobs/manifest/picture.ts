import type { Diagram, DiagramEdge, DiagramNode } from '../diagram';
import { fromJson } from './bundle';
import { topicKey } from './compile-graph';
import type { Activity, Graph, Manifest, Transition } from './model';

function shapeOf({ type, mappers, listeners }: Activity): DiagramNode['shape'] {
  if (type === 'hook') return mappers.sleep || listeners.length > 0 ? 'wait' : 'step';
  if (type === 'interrupt') return mappers.target ? 'step' : 'end';
  return type === 'trigger' ? 'start' : type === 'await' ? 'child' : 'step';
}

function detailOf(activity: Activity, graph: Graph): string {
  const { type, definition, mappers, listeners } = activity;
  const plain = (value: unknown): string => (typeof value === 'object' ? '…' : String(value));
  const parts = [
    type === 'trigger' && graph.topic,
    mappers.topic && plain(definition[topicKey(activity)]),
    ...listeners.map(({ topic }) => topic),
    mappers.sleep && `${plain(definition.sleep)} s`,
  ].filter(Boolean);
  return parts.length > 0 ? `${type}: ${parts.join(', ')}` : type;
}

function labelOf({ codes, gate, match }: Transition): string | undefined {
  const tests = match.map(({ text }) => text).join(` ${gate} `);
  return codes && [tests && String(codes) === '200' ? '' : codes.join(', '), tests].filter(Boolean).join(': ');
}

export function drawGraph(graph: Graph): Diagram {
  const activities = [...graph.activities.values()];
  return {
    title: graph.topic,
    nodes: activities.map((activity) => ({
      id: activity.id,
      detail: detailOf(activity, graph),
      shape: shapeOf(activity),
    })),
    edges: activities.flatMap(({ id: from, type, definition, transitions }): DiagramEdge[] =>
      type === 'cycle'
        ? [{ from, to: String(definition.ancestor), dashed: true }]
        : transitions.map((transition) => ({ from, to: transition.to.id, label: labelOf(transition) })),
    ),
  };
}

/** All graphs of a manifest that `loadManifest` gave, each in a box of its own. */
export function drawManifest(manifest: Manifest): Diagram {
  const app = fromJson(JSON.stringify(manifest));
  const diagram: Diagram = { title: `${app.id} ${app.version}`, nodes: [], edges: [] };
  for (const [index, graph] of [...app.graphs.values()].entries()) {
    const { nodes, edges } = drawGraph(graph);
    diagram.nodes.push(
      ...nodes.map((node) => ({ ...node, id: `${index}.${node.id}`, label: node.id, group: graph.topic })),
    );
    for (const edge of edges) diagram.edges.push({ ...edge, from: `${index}.${edge.from}`, to: `${index}.${edge.to}` });
  }
  return diagram;
}
