// Splits a file with directives into its two sides: one for the workflow bundle, and one for the steps. No edit moves
// any code that stays, so the compiler's source map still holds.
import type * as Codec from '@jridgewell/sourcemap-codec';
import type { Mark } from './marks';
import { entriesOf, exportsOf, findNeeded } from './needed';
import { blank, contains, type Node, type Source, withInlineMap } from './source';

/** The host's module that schedules a step. Stored bundles hold this name. */
export const STEP_CALLER = 'jetmesh:step';
/** A module of the bundle, in which each file lists its marked functions. */
export const MARKED = 'jetmesh:marked';
/** The function with which the script of steps registers each step. Stored bundles hold this name. */
export const ADD_STEP = '$jetmeshAddStep';

type Edit = [start: number, end: number, text: string];

export interface WorkflowSide {
  contents: string;
  /** The exports that were not wanted. They are left undefined. */
  withheld: string[];
}

/** What workflow code needs of the file, with each step's body replaced by a call. */
export function workflowSide(source: Source, marks: Mark[], isWanted: (name: string) => boolean): WorkflowSide {
  const needed = findNeeded(source, marks, isWanted);
  const edits: Edit[] = [];
  const withheld: string[] = [];
  for (const statement of source.program.body) {
    const entries = entriesOf(statement);
    for (const part of entries ?? [statement]) if (!needed.has(part)) withheld.push(...exportsOf(source, part));
    if (entries) {
      const kept = entries.filter((entry) => needed.has(entry));
      edits.push(replace(source, statement, kept.map((entry) => listOfOne(source, statement, entry)).join(' ')));
    } else if (!needed.has(statement)) edits.push(replace(source, statement, ';'));
    else {
      const steps = marks.filter(({ kind, node }) => kind === 'step' && contains(statement, node));
      edits.push(...steps.map((step) => shellOf(source, step)).toSorted(([first], [second]) => first - second));
    }
  }
  const lines = [
    edits.reduceRight((code, [start, end, text]) => code.slice(0, start) + text + code.slice(end), source.code),
  ];
  for (const { kind, name, variable } of marks.filter(({ isTopLevel }) => isTopLevel)) {
    lines.push(`require("${MARKED}").${kind}s.push([${JSON.stringify(name)}, ${variable}]);`);
  }
  for (const name of withheld) lines.push(`var $withheld; export { $withheld as ${JSON.stringify(name)} };`);
  return { contents: withInlineMap({ code: lines.join('\n'), map: source.compiled.map }), withheld };
}

/**
 * The whole file, followed by calls that register its steps. A step that no variable reaches is copied into its call.
 */
export function stepSide(source: Source, marks: Mark[]): string {
  const { decode, encode } = require('@jridgewell/sourcemap-codec') as typeof Codec;
  const lines = source.code.split('\n');
  const mappings = decode(source.compiled.map.mappings);
  for (const step of marks.filter(({ kind }) => kind === 'step')) {
    const { name, node, variable, isTopLevel, method } = step;
    const add = `;${ADD_STEP}(${JSON.stringify(name)},`;
    if (isTopLevel) lines.push(`${add} ${variable});`);
    else if (method) {
      const [owner, key] = [method.owner, JSON.stringify(method.key)];
      const body = method.isStatic
        ? `(...args) => ${owner}[${key}](...args)`
        : `(self, ...args) => ${owner}.prototype[${key}].apply(self, args)`;
      lines.push(`${add} ${body});`);
    } else {
      const { start, end } = node.loc!;
      lines.push(`${add} ${isMethodBody(source, step) ? 'async function' : ''}`);
      while (mappings.length < lines.length) mappings.push([]);
      mappings.push(...mappings.slice(start.line - 1, end.line));
      lines.push(...`${' '.repeat(start.column)}${source.textOf(node)});`.split('\n'));
    }
  }
  return withInlineMap({ code: lines.join('\n'), map: { ...source.compiled.map, mappings: encode(mappings) } });
}

function listOfOne(source: Source, statement: Node, entry: Node): string {
  const clause = /^(Im|Ex)portSpecifier$/.test(entry.type) ? `{ ${source.textOf(entry)} }` : source.textOf(entry);
  if (statement.type !== 'ImportDeclaration') return `export ${clause};`;
  return `import ${clause} from ${source.code.slice(statement.source.start, statement.end)}`;
}

/** The compiler starts each statement of a block on a new line, so a first line may grow. */
function replace(source: Source, node: Node, text: string, last = ''): Edit {
  const [, ...rest] = source.code.slice(node.start, node.end - last.length).split('\n');
  return [node.start, node.end, [text, ...rest.map(blank)].join('\n') + last];
}

/** A method's node begins at its parameters. */
function isMethodBody(source: Source, { node }: Mark): boolean {
  return source.code[node.start] === '(';
}

function shellOf(source: Source, step: Mark): Edit {
  const { name, node, variable, method } = step;
  const arrow = node.type === 'ArrowFunctionExpression' ? 'async (...$args) =>' : undefined;
  const head = isMethodBody(source, step) ? '(...$args)' : (arrow ?? `async function ${node.id?.name ?? ''}(...$args)`);
  const holder = method ? `this?.[${JSON.stringify(method.key)}]` : (variable ?? node.id?.name ?? 'undefined');
  const instance = method && !method.isStatic ? ', this' : '';
  const call = `require("${STEP_CALLER}").callStep(${JSON.stringify(name)}, ${holder}, $args${instance})`;
  return replace(source, node, `${head} { return ${call};`, '}');
}
