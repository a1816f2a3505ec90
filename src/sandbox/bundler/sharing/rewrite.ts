import type * as Acorn from 'acorn';
import { forEachChild, insert, type Instrumented } from '../instrument';
import { Edits, type Node, UnsupportedCodeError } from './edits';
import { rewriteScopes } from './rewrite-scopes';
import { findGuardedTargets, WriteRewriter } from './rewrite-writes';

/** The name under which a rewritten bundle finds its `Loader`. */
export const LOADER = '$jetmeshLoader';

export interface RewrittenBundle extends Instrumented {
  /** For each captured variable at the top of the bundle, the module that declares it. */
  owners: (string | undefined)[];
}

const LOADS_MODULE = /^(?:exports\.workflows = \(([\w$]+)\(\), |([\w$]+)\(\);$)/;

interface Module {
  name: string;
  end: number;
}

/** Takes the source of a function expression that has been through `instrument`, as that of `new Function()`. */
export function rewriteFunction(source: string): string {
  return rewrite(source, () => {}).script;
}

/**
 * Takes a function expression around a bundle that has been through `instrument`. The function then only declares the
 * modules, and returns another that loads them, which can be stopped between two statements and called again to go on.
 */
export function rewriteBundle(source: string): RewrittenBundle {
  const modules: Module[] = [];
  const { declaredAt, ...rewritten } = rewrite(source, (program, edits) => {
    const outer = (program.body[0] as Acorn.ExpressionStatement).expression as Acorn.FunctionExpression;
    const statements = outer.body.body;
    const textOf = (node: Node): string => source.slice(node.start, node.end);
    const entryAt = statements.findIndex((statement) => source.startsWith('exports.', statement.start));
    if (entryAt < 0) throw new UnsupportedCodeError('was not made by bundleWorkflowCode()');

    const loaders = new Set<string>();
    const inner: Node[] = [];
    let count = 0;
    const makeResumable = (statement: Node): void => {
      if (statement.type.endsWith('Declaration')) throw new UnsupportedCodeError('was changed after it was bundled');
      // A statement that begins by loading an ES module may be run again, and so can be stopped within that module.
      const [, first, only] = LOADS_MODULE.exec(textOf(statement)) ?? [];
      if (loaders.has(first ?? only)) return;
      edits.wrap(statement, `if(${LOADER}.begin(${count}))try{`, `}finally{${LOADER}.end(${count++})}`);
    };
    for (const statement of statements.slice(0, entryAt)) {
      if (statement.type !== 'VariableDeclaration') continue;
      const { id, init: call } = statement.declarations[0];
      if (call?.type !== 'CallExpression' || !/^__(esm|commonJS)\d*$/.test(textOf(call.callee))) continue;
      const { key, value } = (call.arguments[0] as Acorn.ObjectExpression).properties[0] as Acorn.Property;
      modules.push({ name: String((key as Acorn.Literal).value), end: statement.end });
      edits.wrap(call.callee, `${LOADER}.module(`, ')');
      if (!textOf(call.callee).startsWith('__esm')) continue;
      loaders.add(textOf(id));
      // The first two statements are the step counter's.
      for (const part of (value as Acorn.FunctionExpression).body.body.slice(2)) inner.push(part);
    }
    for (const statement of inner) makeResumable(statement);
    edits.wrap(statements[entryAt], 'return()=>{');
    edits.wrap(statements.at(-1)!, '', '}');
    for (const statement of statements.slice(entryAt)) makeResumable(statement);
  });
  // The bundler puts the variables of a module just before its function.
  const owners = declaredAt.map((offset) => modules.find(({ end }) => offset < end)?.name);
  return { ...rewritten, owners };
}

function rewrite(
  source: string,
  editMore: (program: Acorn.Program, edits: Edits) => void,
): Instrumented & { declaredAt: number[] } {
  const { parse } = require('acorn') as typeof Acorn;
  const program = parse(source, { ecmaVersion: 'latest', ranges: true });
  const edits = new Edits();
  const scopes = rewriteScopes(program, edits, findGuardedTargets(program));
  editMore(program, edits);
  forEachChild(program, new WriteRewriter(source, edits, scopes).visit);
  return { ...insert(source, edits.toInsertions(program)), declaredAt: scopes.declaredAt };
}
