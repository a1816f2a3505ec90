// A variable that a closure captures outlives the loading of its module, and JavaScript has no way to reach it from
// outside. So each scope that has such variables hands out a reader and a writer for them, if it is entered while the
// bundle loads.
import type * as Acorn from 'acorn';
import type * as EslintScope from 'eslint-scope';
import { forEachChild } from '../instrument';
import { type Edits, HOOKS, type Node, UnsupportedCodeError } from './edits';

type Scope = EslintScope.Scope;
type Variable = EslintScope.Variable;

export interface Scopes {
  /** For an identifier that assigns to a captured variable, the expression that must run first. */
  barriers: Map<Node, string>;
  /** The identifiers that read a variable which is among the `guardedTargets`. */
  guardedReads: Set<Node>;
  /** Where each captured variable of the outermost function is declared, in the order of its reader. */
  declaredAt: number[];
}

export function rewriteScopes(program: Acorn.Program, edits: Edits, guardedTargets: Set<Node>): Scopes {
  const { analyze } = require('eslint-scope') as typeof EslintScope;
  const { scopes } = analyze(program as never, { ecmaVersion: 2025, optimistic: true, ignoreEval: true });
  const usesThis = (scope: Scope): boolean => isArrow(scope) && (scope.thisFound || usesSuper(scope.block as Node));
  const capturesThis = new Set((scopes as Scope[]).filter(usesThis).map(ownerOfThis));
  const result: Scopes = { barriers: new Map(), guardedReads: new Set(), declaredAt: [] };

  for (const [number, scope] of (scopes as Scope[]).entries()) {
    const block = scope.block as Node;
    for (const { identifiers, references } of scope.variables) {
      const isTarget = (identifier: unknown): boolean => guardedTargets.has(identifier as Node);
      if (!identifiers.some(isTarget) && !references.some(({ identifier }) => isTarget(identifier))) continue;
      for (const use of references) if (use.isReadOnly()) result.guardedReads.add(use.identifier as Node);
    }
    if (scope.type === 'class-field-initializer' && capturesThis.has(scope)) {
      edits.wrap(block, `(${HOOKS}.keep(this),`, ')');
    }
    // A class keeps itself, and a function's own name is listed with its variables.
    if (scope.type === 'global' || scope.type === 'class' || scope.functionExpressionScope) continue;
    const captured = scope.variables.filter((variable) => isCaptured(variable, scope));
    const names = captured.map(({ name }) => name);
    if (scope.type === 'function' && capturesThis.has(scope)) names.push('this');
    const ownName = scope.upper!.functionExpressionScope ? scope.upper!.variables[0] : undefined;
    if (ownName && isCaptured(ownName, scope)) names.push(ownName.name);
    if (names.length === 0) continue;
    if (number === 1) result.declaredAt = captured.map(({ identifiers }) => (identifiers[0] as Node)?.start ?? -1);

    const handle = `${HOOKS}${number}`;
    const bodyStart = 'body' in block && !Array.isArray(block.body) ? (block.body as Node).start : block.start;
    let writers = '';
    for (const [index, { name, references }] of captured.entries()) {
      const writes = references.filter((use) => use.isWrite() && use.from.variableScope !== scope.variableScope);
      if (writes.length > 0) writers += `case ${index}:${name}=${HOOKS}Value;break;`;
      for (const { identifier } of writes) {
        if ((identifier as Node).start < bodyStart) {
          throw new UnsupportedCodeError(`assigns to ${name} from a closure among parameters or in the head of a loop`);
        }
        result.barriers.set(identifier as Node, `${handle}&&${handle}.write(${index})`);
      }
    }
    const readers = names.map((name, index) => `case ${index}:return ${name};`).join('');
    const reader = `${HOOKS}At=>{switch(${HOOKS}At){${readers}}}`;
    const writer = writers && `,(${HOOKS}At,${HOOKS}Value)=>{switch(${HOOKS}At){${writers}}}`;
    declare(block, handle, `${HOOKS}.isLoading&&${HOOKS}.scope(${names.length},${reader}${writer})`, edits);
  }
  return result;
}

function isCaptured({ references }: Variable, scope: Scope): boolean {
  return references.some(({ from }) => from.variableScope !== scope.variableScope);
}

/** `super.method()` passes `this` on without naming it. Functions within have scopes of their own. */
function usesSuper(node: Node): boolean {
  let isFound = node.type === 'Super';
  forEachChild(node, (child) => (isFound ||= !('params' in child) && usesSuper(child)));
  return isFound;
}

function isArrow({ type, block }: Scope): boolean {
  return type === 'function' && block.type === 'ArrowFunctionExpression';
}

function ownerOfThis(scope: Scope): Scope {
  return isArrow(scope) ? ownerOfThis(scope.upper!.variableScope) : scope;
}

function declare(block: Node, handle: string, value: string, edits: Edits): void {
  if (block.type === 'SwitchStatement') {
    // Only a case's test runs inside a switch's scope before all else. This one matches nothing.
    edits.wrap(block, `{let ${handle};`, '}');
    return edits.wrap(block.cases[0], `case(${handle}=${value},${HOOKS}):`);
  }
  const { body } = block as { body: Node | Node[] };
  const declaration = `const ${handle}=${value};`;
  if (Array.isArray(body) || body.type === 'BlockStatement') {
    const statements = Array.isArray(body) ? body : body.body;
    const first = statements.find((statement) => !('directive' in statement));
    if (first) edits.wrap(first, declaration);
  } else {
    // The step counter has put brackets around the body of every such arrow.
    edits.wrap(body, `{${declaration}return`, '}', body.start - 1, body.end + 1);
  }
}
