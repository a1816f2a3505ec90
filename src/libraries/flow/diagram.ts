import type { Diagram, DiagramNode } from '../graph';
import type { Plan, PlanNode } from './plan';
import type { NodeProgress } from './recorder';

/** An edge whose target is not known yet. */
interface Exit {
  from: string;
  label?: string;
}

const SHAPES = { step: 'step', child: 'child', when: 'choice', parallel: 'wait' } as const;

function idOf(name: string): string {
  return `step:${name}`;
}

export function draw(plan: Plan): Diagram {
  const diagram: Diagram = { title: plan.flow, nodes: [], edges: [] };
  const add = (node: DiagramNode, entries: Exit[]): Exit[] => {
    diagram.nodes.push(node);
    for (const entry of entries) diagram.edges.push({ ...entry, to: node.id });
    return [{ from: node.id }];
  };
  const sequence = (nodes: PlanNode[], entries: Exit[]): Exit[] =>
    nodes.reduce((exits, node) => visit(node, exits), entries);
  const visit = (node: PlanNode, entries: Exit[]): Exit[] => {
    const from = idOf(node.name);
    const exits = add({ id: from, label: node.name, shape: SHAPES[node.kind], detail: detailOf(node) }, entries);
    if (node.kind === 'parallel')
      return node.branches.flatMap(({ name, nodes }) => sequence(nodes, [{ from, label: name }]));
    if (node.kind !== 'when') return exits;
    return [...sequence(node.yes, [{ from, label: 'yes' }]), ...sequence(node.no, [{ from, label: 'no' }])];
  };
  const exits = sequence(plan.nodes, add({ id: 'start', shape: 'start' }, []));
  add({ id: 'end', shape: 'end' }, exits);
  return diagram;
}

function detailOf(node: PlanNode): string | undefined {
  if (node.kind === 'child') return `flow ${node.flow}`;
  if (node.kind === 'parallel') return 'in parallel';
  return node.roles.includes('fallback') ? 'with a fallback' : undefined;
}

/** Draws the plan with a run's progress, in the same form as the diagram of a graph job. */
export function drawRun(plan: Plan, progress: Map<string, NodeProgress>, isComplete: boolean): Diagram {
  const known = new Map([...progress].map(([name, each]) => [idOf(name), each]));
  known.set('start', { state: 'completed' });
  if (isComplete) known.set('end', { state: 'completed' });
  const diagram = draw(plan);
  const nodes = diagram.nodes.map((node) => {
    const { state = 'idle', error } = known.get(node.id) ?? {};
    return { ...node, state, error, runs: Number(state !== 'idle'), open: Number(state === 'running') };
  });
  return { ...diagram, nodes };
}
