// For an application's own bundler. A client knows a workflow by its function's name, and a payload knows a class by
// its name, but a minifier changes both, and removes directives.
import { basename, extname, resolve } from 'node:path';
import type * as Esbuild from 'esbuild';
import { KEPT_NAME } from '../../../base/minified';
import { findMarks, isFunction, MAY_HAVE_DIRECTIVE } from './marks';
import { type Compiled, initialValueOf, type Node, Source } from './source';

export const SCRIPT_EXTENSIONS = ['ts', 'tsx', 'mts', 'cts', 'js', 'jsx', 'mjs', 'cjs'];
/** The text of a file that may have workflows or registered classes. */
export const WORKFLOW_TEXT = new RegExp(
  `${MAY_HAVE_DIRECTIVE.source}|(jetmesh|@temporalio)[\\w/]*/workflow['"]|registerClass`,
);
/** A workflow need import nothing, so a file or folder named for workflows counts too. */
export const WORKFLOW_PATH = /[wW]orkflows?(\.[a-z]+|[\\/][^\\/]+)$/;

/**
 * The file's text with names put back, and no line moved, so that its source map still holds. Undefined if it needs none.
 * Throws if a directive is misspelt or misplaced.
 */
export async function keepNames(text: string, path: string): Promise<string | undefined> {
  const isOwnScript = SCRIPT_EXTENSIONS.includes(extname(path).slice(1)) && !/[\\/]node_modules[\\/]/.test(path);
  if (!isOwnScript || !(WORKFLOW_TEXT.test(text) || WORKFLOW_PATH.test(path))) return undefined;
  const source = new Source(await compileText(text, path));
  const mistakes: string[] = [];
  const marks = findMarks(source, (node, message) => mistakes.push(`${source.placeOf(node)}: ${message}`));
  if (mistakes.length > 0) throw new Error(mistakes.join('\n'));

  const added = source.declaredBy(source.program).flatMap((variable) => {
    const value = initialValueOf(variable);
    const held = source.nameOf(variable.identifiers[0] as never);
    // The compiler declares helpers of its own.
    if (!isFunction(value) || !new RegExp(`(?<![\\w$])${held.replaceAll('$', '\\$')}(?![\\w$])`).test(text)) return [];
    const name = value.id ? source.nameOf(value.id) : held;
    return `;${named(held, name, marks.find(({ node }) => node === value)?.kind ?? true)};`;
  });
  const kept = [withClassesNamed(source, text), ...added].join('\n');
  return kept === text ? undefined : kept;
}

/** An expression that names what a variable holds, and gives it back. */
function named(variable: string, name: string, mark: string | true): string {
  const describe = (value: unknown): string => `{ value: ${JSON.stringify(value)}, configurable: true }`;
  const fields = `name: ${describe(name)}, [globalThis.Symbol.for("${KEPT_NAME}")]: ${describe(mark)}`;
  return `globalThis.Object.defineProperties(${variable}, { ${fields} })`;
}

/** A class needs its name by the time that it is registered, so it gets it within that call. No line moves. */
function withClassesNamed(source: Source, text: string): string {
  // Every other piece is a line's end, of any kind that a source map counts.
  const pieces = text.split(/(\r\n|[\n\r\u2028\u2029])/);
  for (const call of source.nodes.toReversed()) {
    if (call.type !== 'CallExpression' || !/\bregisterClass$/.test(source.textOf(call.callee))) continue;
    const [argument] = call.arguments;
    const name = argument?.type === 'Identifier' && classNameOf(source, argument);
    if (!name) continue;
    const held = source.nameOf(argument);
    const [line, column] = source
      .placeOf(argument)
      .split(':')
      .slice(-2)
      .map((part) => Number(part) - 1);
    const piece = pieces[2 * line];
    if (!piece?.startsWith(held, column)) continue;
    pieces[2 * line] = piece.slice(0, column) + named(held, name, true) + piece.slice(column + held.length);
  }
  return pieces.join('');
}

/** Unset where the file does not tell, as for a parameter or a default import. */
function classNameOf(source: Source, identifier: Node): string | undefined {
  const [{ variable } = {}] = source.referencesIn(identifier);
  const definition = variable?.defs[0]?.node as Node | undefined;
  if (!variable || !definition) return undefined;
  if (definition.type === 'ImportSpecifier')
    return source.textOf(definition.imported).match(/^(?!default$)[\w$]+$/)?.[0];
  const value = initialValueOf(variable);
  const isClass = value?.type === 'ClassDeclaration' || value?.type === 'ClassExpression';
  // The compiler gives a class that refers to itself an inner name, which begins with an underscore.
  const id = isClass && value.id && !value.id.name.startsWith('_') ? value.id : variable.identifiers[0];
  return isClass ? source.nameOf(id as never) : undefined;
}

/** From the text and not the file, since another plugin may have changed it. */
async function compileText(text: string, path: string): Promise<Compiled> {
  const { transform } = require('esbuild') as typeof Esbuild;
  const { code, map } = await transform(text, {
    loader: /\.[cm]?ts$/.test(path) ? 'ts' : 'tsx',
    // The code is only read. This makes either kind of decorator parse.
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
    target: 'node20',
    sourcefile: basename(path),
    sourcemap: 'external',
    sourcesContent: false,
    logLevel: 'silent',
  });
  return { code, map: { ...(JSON.parse(map) as Compiled['map']), sources: [resolve(path)] } };
}
