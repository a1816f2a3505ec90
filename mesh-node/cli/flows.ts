import { definitionOf } from '../../src/libraries/flow/definition';
import { draw } from '../../src/libraries/flow/diagram';
import type { Plan } from '../../src/libraries/flow/plan';
import type { Diagram } from '../../src/sdk/graph-jobs/diagram';
import type { WorkerPlugin } from '../../src/sdk/worker';
import { loadModule } from '../../src/payload/load-module';

/** A module's flows with their children, checked as a worker would check them. */
export async function loadFlows(path: string, flag: string): Promise<{ plugin: WorkerPlugin; plans: Plan[] }> {
  const { findFlows, flowPlugin } =
    require('../../src/libraries/flow/plugin') as typeof import('../../src/libraries/flow/plugin');
  const exports = await loadModule(path, flag);
  if (!Object.values(exports).some(definitionOf)) {
    throw new Error(`${path} exports no flow by name. Export each, as in: export const order = flow('order').step(…)`);
  }
  return { plugin: flowPlugin(exports), plans: findFlows(exports).map(({ plan }) => plan) };
}

/** Several flows are drawn side by side, each in a box of its own. */
export async function readFlows(path: string): Promise<{ summary: string; diagram: Diagram }> {
  const { plans } = await loadFlows(path, 'the file');
  const summary = `${plans.length === 1 ? 'flow' : 'flows'} ${plans.map(({ flow }) => flow).join(', ')}`;
  const diagrams = plans.map(draw);
  if (diagrams.length === 1) return { summary, diagram: diagrams[0] };
  const nodes = diagrams.flatMap(({ title, nodes }, at) =>
    nodes.map((node) => ({ ...node, id: `${at} ${node.id}`, label: node.label ?? node.id, group: title })),
  );
  const edges = diagrams.flatMap(({ edges }, at) =>
    edges.map((edge) => ({ ...edge, from: `${at} ${edge.from}`, to: `${at} ${edge.to}` })),
  );
  return { summary, diagram: { nodes, edges } };
}
