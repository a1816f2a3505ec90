// Rare forms of code that hide an object from the search for a snapshot's objects, or make a built-in function write to
// an object that is not among its arguments. They are found by their syntax, so that other code pays nothing for them.
import type * as Acorn from 'acorn';
import { contains, type Edits, HOOKS, nameOf, type Node } from './edits';

export const INVOKERS = new Set(['call', 'apply', 'bind']);

export function rewriteRareForm(node: Node, edits: Edits): void {
  if (node.type === 'ObjectExpression') {
    // Such a method leads to its object, even if nothing else does.
    if (node.properties.some(isMethodWithSuper)) edits.pass(node, 'keep');
  } else if (node.type === 'ClassBody') {
    if (!exposesPrivateMethod(node)) return;
    const refusal = `${HOOKS}.isLoading&&${HOOKS}.unsupported("uses a #method as a value")`;
    edits.wrap(node, `static{${refusal}}`, '', node.start + 1);
  } else if (node.type === 'CallExpression') checkCall(node, edits);
}

function isMethodWithSuper(part: Acorn.Property | Acorn.SpreadElement): boolean {
  if (part.type !== 'Property' || (!part.method && part.kind === 'init')) return false;
  const isClosed = (node: Node): boolean => node !== part.value && node.type.startsWith('Function');
  return contains(part.value, ({ type }) => type === 'Super', isClosed);
}

/** A private method can be reached only through an instance, and the snapshot may have none. */
function exposesPrivateMethod(body: Acorn.ClassBody): boolean {
  const names = body.body.flatMap((member) =>
    member.type === 'MethodDefinition' && member.kind === 'method' && member.key.type === 'PrivateIdentifier'
      ? `#${member.key.name}`
      : [],
  );
  const isExposed = (node: Node, parent: Node): boolean =>
    names.includes(memberName(node)) &&
    !(parent.type === 'CallExpression' && parent.callee === node) &&
    !INVOKERS.has(memberName(parent));
  return names.length > 0 && contains(body, isExposed);
}

function checkCall({ callee, arguments: [first, second] }: Acorn.CallExpression, edits: Edits): void {
  if (callee.type !== 'MemberExpression' || !first) return;
  if (isStatic(callee, 'JSON', 'parse')) {
    // An arrow has no `this`.
    if (second && !/^(Spread|Arrow)/.test(second.type)) edits.pass(second, 'reviver');
  } else if (INVOKERS.has(memberName(callee)) && isStatic(callee.object, 'Array', 'of', 'from')) {
    // These fill whatever the constructor that is their `this` returns.
    if (first.type === 'Literal' || isNamed(first, 'Array')) return;
    const refusal = `${HOOKS}.unsupported("calls Array.of() or Array.from() on another constructor")`;
    edits.wrap(first.type === 'SpreadElement' ? first.argument : first, `(${refusal},`, ')');
  }
}

function memberName(node: Node): string {
  return (node.type === 'MemberExpression' && nameOf(node.property, node.computed)) || '';
}

function isNamed(node: Node, name: string): boolean {
  return node.type === 'Identifier' && node.name === name;
}

function isStatic(node: Node, holder: string, ...names: string[]): boolean {
  return node.type === 'MemberExpression' && isNamed(node.object, holder) && names.includes(memberName(node));
}
