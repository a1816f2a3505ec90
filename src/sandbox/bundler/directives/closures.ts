// A step runs in another process than its workflow, so the two can share nothing but arguments and results.
import type { Mark, Report } from './marks';
import { contains, initialValueOf, isTopLevel, type Node, type Reference, type Source } from './source';

const COLLECTION_CHANGES = /^(push|pop|shift|unshift|splice|sort|reverse|fill|set|add|delete|clear)$/;

export function checkClosures(source: Source, marks: Mark[], report: Report): void {
  const steps = marks.filter(({ kind }) => kind === 'step');
  const bodies = steps.map(({ node }) => node);
  const inWorkflows = marks.flatMap(({ kind, node }) => (kind === 'workflow' ? source.referencesIn(node, bodies) : []));
  for (const step of steps) {
    if (!step.method) checkOuterScopes(source, step, report);
    checkModuleState(source, step, inWorkflows, report);
  }
  for (const { node, variable } of inWorkflows) {
    if (variable || node.name !== 'fetch') continue;
    report(node, "Workflow code has no global fetch. Import the durable one from 'jetmesh/workflow', or use a step.");
  }
}

function checkOuterScopes(source: Source, { node: step, name }: Mark, report: Report): void {
  const remedy = 'A step runs apart from the code around it, so pass that as an argument.';
  for (const { node, variable } of firstOfEach(source.referencesIn(step))) {
    if (!variable || isTopLevel(variable) || contains(step, variable.scope.block as Node)) continue;
    // A declaration may call itself.
    if (variable.defs[0]?.node === step) continue;
    report(node, `The step "${name}" closes over the variable "${source.nameOf(node)}". ${remedy}`);
  }
  const self = source.nodes.find(
    (node) =>
      (node.type === 'ThisExpression' || node.type === 'Super') &&
      contains(step, node) &&
      !source
        .ancestorsOf(node)
        .some((it) => it !== step && contains(step, it) && /^(Function|ClassBody)/.test(it.type)),
  );
  if (self) report(self, `The step "${name}" uses "${source.textOf(self)}". ${remedy}`);
}

function checkModuleState(source: Source, step: Mark, inWorkflows: Reference[], report: Report): void {
  const inStep = source.referencesIn(step.node).filter(({ variable }) => isTopLevel(variable));
  for (const { node, variable } of firstOfEach(inStep)) {
    const theirs = inWorkflows.filter((it) => it.variable === variable);
    const uses = [...theirs, ...inStep.filter((it) => it.variable === variable)];
    const change = theirs.length > 0 && uses.find((use) => isChange(source, use));
    if (!change) continue;
    report(
      node,
      `The step "${step.name}" shares the variable "${node.name}" with a workflow, and ${source.placeOf(change.node)} ` +
        'changes it. Each has a copy of its own, so pass the value as an argument or a result.',
    );
  }
}

function firstOfEach(references: Reference[]): Reference[] {
  const inOrder = references.toSorted((first, second) => second.node.start - first.node.start);
  return [...new Map(inOrder.map((it) => [it.variable, it])).values()].toReversed();
}

function isChange(source: Source, reference: Reference): boolean {
  if (isAssigned(source, reference)) return true;
  const [member, call] = source.ancestorsOf(reference.node);
  const made = initialValueOf(reference.variable!);
  const isCollection =
    made?.type === 'ArrayExpression' ||
    (made?.type === 'NewExpression' && /^(Map|Set)$/.test(source.textOf(made.callee)));
  const isCall = member.type === 'MemberExpression' && call.type === 'CallExpression' && call.callee === member;
  return isCollection && isCall && COLLECTION_CHANGES.test(source.textOf(member.property));
}

/** Whether the variable, or a property of it at any depth, is given a value here. */
export function isAssigned(source: Source, { node, variable }: Reference): boolean {
  if (variable?.references.some((it) => it.identifier === node && it.isWrite())) return true;
  let target: Node = node;
  for (const parent of source.ancestorsOf(node)) {
    if (parent.type === 'MemberExpression' && parent.object === target) target = parent;
    else if (parent.type === 'AssignmentExpression') return parent.left === target;
    else if (parent.type === 'UnaryExpression') return parent.operator === 'delete';
    else if (parent.type !== 'CallExpression') return parent.type === 'UpdateExpression';
    else return parent.arguments[0] === target && /^Object\.(assign|defineProp)/.test(source.textOf(parent.callee));
  }
  return false;
}
