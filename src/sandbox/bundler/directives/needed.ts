import { isAssigned } from './closures';
import { isFunction, type Mark } from './marks';
import { contains, initialValueOf, isTopLevel, type Node, type Reference, type Source, type Variable } from './source';

const WORKFLOW_API = /^(?:require\()?"(?:jetmesh|@temporalio)\/(?:workflow|common)"/;

/** A top-level statement, or one entry of a list of imports or exports. */
interface Part {
  node: Node;
  declares: Variable[];
  /** The variables that the part uses outside the bodies of its steps. */
  references: Reference[];
}

/** The names under which a part is exported. */
export function exportsOf(source: Source, node: Node): string[] {
  if (node.type === 'ExportDefaultDeclaration') return ['default'];
  if (node.type === 'ExportSpecifier') {
    return [node.exported.type === 'Identifier' ? node.exported.name : String(node.exported.value)];
  }
  return node.type === 'ExportNamedDeclaration' ? source.declaredBy(node).map(({ name }) => name) : [];
}

export function entriesOf(statement: Node): Node[] | undefined {
  const isList = statement.type === 'ExportNamedDeclaration' && !statement.declaration && !statement.source;
  return statement.type === 'ImportDeclaration' || isList ? statement.specifiers : undefined;
}

/**
 * The parts of a file that workflow code needs: its workflows, the stubs that replace its steps, the exports that
 * `isWanted` asks for, all that these use, and the statements that may set any of it up.
 */
export function findNeeded(source: Source, marks: Mark[], isWanted: (name: string) => boolean): Set<Node> {
  const steps = marks.flatMap(({ kind, node }) => (kind === 'step' ? node : []));
  const parts: Part[] = source.program.body
    .flatMap((statement) => entriesOf(statement) ?? statement)
    .map((node) => ({ node, declares: source.declaredBy(node), references: source.referencesIn(node, steps) }));
  const marked = new Set(marks.flatMap((mark) => (mark.isTopLevel ? mark.variable! : [])));
  const effects = parts.filter(({ node, declares }) => declares.length === 0 && !/^(Im|Ex)port/.test(node.type));

  const isRoot = (part: Part): boolean => {
    const { node, declares, references } = part;
    if (declares.some(({ name }) => marked.has(name)) || exportsOf(source, node).some(isWanted)) return true;
    if (node.type === 'ExportSpecifier') return marked.has(source.textOf(node.local));
    if (node.type === 'ExportAllDeclaration' || (node.type === 'ExportNamedDeclaration' && node.source)) return true;
    if (node.type === 'ExpressionStatement' && node.directive !== undefined) return true;
    // An instance may come from a step, though workflow code never names its class.
    if (references.some((it) => /(^|\.)registerClass$/.test(calleeText(source, it)))) return true;
    return effects.includes(part) && references.some((it) => isCommonJsExport(source, it) || isWorkflowApi(source, it));
  };

  const needed = new Set(parts.filter(isRoot));
  const variables = new Set<Variable>();
  for (let known = -1; known < needed.size;) {
    for (const { declares, references } of needed) {
      for (const variable of declares) variables.add(variable);
      for (const part of parts) {
        if (references.some(({ variable }) => part.declares.includes(variable!))) needed.add(part);
      }
    }
    known = needed.size;
    for (const part of effects) if (maySetUp(source, part, variables, marks)) needed.add(part);
  }
  return new Set([...needed].map(({ node }) => node));
}

/**
 * Whether a top-level statement may set up something that workflow code needs. It errs toward yes: a statement that is
 * kept needlessly causes an error if it imports what workflows may not, while a statement that is wrongly dropped would
 * go unnoticed.
 */
function maySetUp(
  source: Source,
  { node: statement, references }: Part,
  needed: Set<Variable>,
  marks: Mark[],
): boolean {
  const reached = new Set(references);
  for (const reference of reached) {
    const { node, variable } = reference;
    if (!variable || !isTopLevel(variable)) continue;
    const value = initialValueOf(variable);
    if (needed.has(variable) && isAssigned(source, reference)) return true;
    if (isFunction(value)) {
      if (!marks.some((mark) => mark.node === value)) for (const next of source.referencesIn(value)) reached.add(next);
    } else if (needed.has(variable) && value?.type !== 'Literal' && !isWorkflowApi(source, reference)) {
      const isData = value !== undefined && !value.type.startsWith('Class');
      if (isData || (contains(statement, node) && isActedOn(source, node))) return true;
    }
  }
  return false;
}

/**
 * Whether a use of a variable may change it. In a callback, such as a route's handler, only a call of one of its
 * methods counts.
 */
function isActedOn(source: Source, node: Node): boolean {
  const ancestors = source.ancestorsOf(node);
  const [member, call] = ancestors;
  const isReceiver = member.type === 'MemberExpression' && call.type === 'CallExpression' && call.callee === member;
  return isReceiver || !ancestors.some(isFunction);
}

function calleeText(source: Source, { node, variable }: Reference): string {
  const entry = variable?.defs[0]?.node as Node | undefined;
  if (entry?.type === 'ImportSpecifier') return source.textOf(entry.imported);
  const parent = source.parentOf(node);
  return source.textOf(parent.type === 'MemberExpression' ? parent : node);
}

function isCommonJsExport(source: Source, { node, variable }: Reference): boolean {
  return !variable && (node.name === 'exports' || source.textOf(source.parentOf(node)) === 'module.exports');
}

function isWorkflowApi(source: Source, { variable }: Reference): boolean {
  if (!variable || !isTopLevel(variable)) return false;
  const statement = variable.defs[0].parent as Node | null | undefined;
  const origin = statement?.type === 'ImportDeclaration' ? statement.source : initialValueOf(variable);
  return origin !== undefined && WORKFLOW_API.test(source.textOf(origin));
}
