import type * as Acorn from 'acorn';
import { contains, type Node, type Source } from './source';

// Finds and checks the `"use workflow"` and `"use step"` directives of one file.

export type FunctionNode = Extract<Node, { type: `${'Arrow' | ''}FunctionExpression` | 'FunctionDeclaration' }>;

/** A function that has a directive. */
export interface Mark {
  kind: 'workflow' | 'step';
  /** The function's workflow or activity type, which histories store. */
  name: string;
  node: FunctionNode;
  place: string;
  /** The variable that holds the function, if one does. */
  variable?: string;
  /** Whether code at the end of the file can reach the function by that variable. */
  isTopLevel: boolean;
  /** For a method of a top-level class. */
  method?: { owner: string; key: string; isStatic: boolean };
}

export type Report = (node: Node, message: string) => void;

/** Wide enough to catch a misspelling, which would otherwise leave a step running as workflow code. */
const DIRECTIVE = /^\s*use[\s_-]*(workflow|step)s?;?\s*$/i;
export const MAY_HAVE_DIRECTIVE = /['"`]\s*use[\s_-]*(workflow|step)s?;?\s*['"`]/i;

/** The file's workflows and steps. A step within a step is left out, since it runs as part of the outer one. */
export function findMarks(source: Source, report: Report): Mark[] {
  const marks: Mark[] = [];
  for (const statement of source.nodes) {
    if (statement.type !== 'ExpressionStatement') continue;
    const text = textOfLiteral(statement.expression);
    const kind = DIRECTIVE.exec(text ?? '')?.[1].toLowerCase() as Mark['kind'] | undefined;
    if (!kind) continue;
    const mark = readMark(source, statement, kind, text!, marks);
    if (typeof mark === 'string') report(statement, mark);
    else if (mark) marks.push(mark);
  }
  return marks;
}

export function isFunction(node: Node | undefined): node is FunctionNode {
  return node !== undefined && /^(Arrow)?Function(Expression|Declaration)$/.test(node.type);
}

/** Returns the mark, or a string that says what is wrong, or undefined for a step within a step. */
function readMark(
  source: Source,
  statement: Acorn.ExpressionStatement,
  kind: Mark['kind'],
  text: string,
  earlier: Mark[],
): Mark | string | undefined {
  const directive = `"use ${kind}"`;
  if (text !== `use ${kind}` || statement.expression.type !== 'Literal') {
    return `${source.textOf(statement.expression)} is no directive. Write it exactly as ${directive}.`;
  }
  const [block, node] = source.ancestorsOf(statement);
  if (block.type === 'Program') return `${directive} marks one function, not a file. Move it into each function.`;
  if (statement.directive === undefined || !isFunction(node)) {
    return `${directive} must be the first statement of a function. Move it to the top of the function's body.`;
  }
  if (earlier.some((mark) => mark.node === node)) return 'A function has one directive. Remove the other.';
  if (!node.async || node.generator) return `${directive} needs an async function, and one that is no generator.`;

  const holder = source.parentOf(node);
  const id = node.type === 'FunctionDeclaration' ? node.id : variableOf(holder);
  const isTopLevel = !!id && isAtTop(source, node.type === 'FunctionDeclaration' ? node : source.parentOf(holder));
  const mark = { kind, node, place: source.placeOf(statement), variable: id?.name, isTopLevel };
  if (kind === 'workflow') {
    // The name that the function has at run time, which is how a client that imports it knows its type.
    if (isTopLevel) return { ...mark, name: source.nameOf(node.id ?? id) };
    return `${directive} needs a named function at the top level of its file, as in: export async function order() {}`;
  }

  if (earlier.some((outer) => outer.kind === 'step' && contains(outer.node, node))) return undefined;
  const name = qualifiedName(source, node);
  if (name === undefined) {
    return 'A step needs a fixed name, by which histories know it. Declare it as a function, a constant or a public method.';
  }
  return { ...mark, name, method: methodOf(source, holder) };
}

function textOfLiteral(node: Node): string | undefined {
  if (node.type === 'TemplateLiteral' && node.expressions.length === 0) return node.quasis[0].value.raw;
  return node.type === 'Literal' && typeof node.value === 'string' ? node.value : undefined;
}

function variableOf(holder: Node): Acorn.Identifier | undefined {
  return holder.type === 'VariableDeclarator' && holder.id.type === 'Identifier' ? holder.id : undefined;
}

function isAtTop(source: Source, statement: Node): boolean {
  return /^(Program|Export)/.test(source.parentOf(statement).type);
}

function keyOf(holder: Node): string | undefined {
  if (!('key' in holder && 'computed' in holder) || holder.computed) return undefined;
  if (holder.key.type === 'Identifier') return holder.key.name;
  return holder.key.type === 'Literal' ? String(holder.key.value) : undefined;
}

/** What a function, class or object is called where it is made. */
function ownName(source: Source, node: Node): string | undefined {
  const holder = source.parentOf(node);
  const id = variableOf(holder);
  if (id) return source.nameOf(id);
  if (holder.type === 'AssignmentExpression' && holder.left.type === 'MemberExpression' && !holder.left.computed) {
    return source.textOf(holder.left.property);
  }
  return keyOf(holder) ?? ('id' in node && node.id?.type === 'Identifier' ? source.nameOf(node.id) : undefined);
}

/** As in `order.charge` for a step within a function, or `Cart.save` for a method. */
function qualifiedName(source: Source, node: FunctionNode): string | undefined {
  const own = ownName(source, node);
  const around = source.ancestorsOf(node).filter((it) => isFunction(it) || /^(ObjectEx|Class[DE])/.test(it.type));
  return own && [...around.flatMap((it) => ownName(source, it) ?? []).toReversed(), own].join('.');
}

function methodOf(source: Source, holder: Node): Mark['method'] {
  const key = keyOf(holder);
  if (holder.type !== 'MethodDefinition' || key === undefined) return undefined;
  const [, made, above, statement] = source.ancestorsOf(holder);
  const owner = made.type === 'ClassDeclaration' ? made.id : variableOf(above);
  if (!owner || !isAtTop(source, made.type === 'ClassDeclaration' ? made : statement)) return undefined;
  return { owner: owner.name, key, isStatic: holder.static };
}
