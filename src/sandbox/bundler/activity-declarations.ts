import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type * as Acorn from 'acorn';
import type * as Esbuild from 'esbuild';

const IMPORTS_ACTIVITY = /(?:from|require\()\s*['"](?:jetmesh|@temporalio)\/activity['"]/;
const IMPORTS_WORKFLOW = /(?:from|require\()\s*['"](?:jetmesh|@temporalio)\/workflow['"]/;
const DECLARE = '__declareActivity';
const PRELUDE = `import { proxyActivities as __proxyActivities } from 'jetmesh/workflow';
function ${DECLARE}({ name, ...options }) {
  return Object.defineProperty(__proxyActivities(options)[name], 'name', { value: name });
}`;

/** A top-level statement, or one name of an import or export list. */
interface Part {
  code: string;
  binds: string[];
  uses: Set<string>;
  declaresActivity?: boolean;
  /** For an entry of an export list, the name that it exports. */
  reveals?: string;
}

/**
 * Lets workflow code import a file that calls `defineActivity`. The file is cut down to its declarations and what
 * their options refer to, so that neither the activities' code, nor its imports, nor its side effects are bundled.
 */
export function activityDeclarations(): Esbuild.Plugin {
  return {
    name: 'jetmesh-activities',
    setup(build) {
      build.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: 'file' }, async ({ path }) => {
        const source = await readFile(path, 'utf8');
        if (!source.includes('defineActivity') || !IMPORTS_ACTIVITY.test(source)) return undefined;
        const loader = extname(path).replace(/^\.[cm]?/, '') as Esbuild.Loader;
        const { code } = await build.esbuild.transform(source, { loader, sourcefile: path, target: 'node20' });
        const parts = toParts(code);
        if (!parts.some((part) => part.declaresActivity)) return undefined;
        if (!IMPORTS_WORKFLOW.test(code)) return { contents: keepDeclarations(parts), loader: 'js' };
        return {
          errors: [{ text: `${path} has both defineActivity() and workflow code. Give each a file of its own.` }],
        };
      });
    },
  };
}

function keepDeclarations(parts: Part[]): string {
  const kept = new Set(parts.filter((part) => part.declaresActivity));
  for (const { uses, binds } of kept) {
    for (const part of parts) {
      if (part.binds.some((name) => uses.has(name)) || binds.includes(part.reveals!)) kept.add(part);
    }
  }
  return [PRELUDE, ...parts.filter((part) => kept.has(part)).map(({ code }) => code)].join('\n');
}

function toParts(code: string): Part[] {
  const { parse } = require('acorn') as typeof Acorn;
  const { body } = parse(code, { ecmaVersion: 'latest', sourceType: 'module' });
  const textOf = (node: Acorn.Node): string => code.slice(node.start, node.end);
  const aliases = body
    .flatMap((node) => (node.type === 'ImportDeclaration' ? node.specifiers : []))
    .filter((entry) => entry.type === 'ImportSpecifier' && textOf(entry.imported) === 'defineActivity')
    .map(({ local }) => local.name);

  const isDefine = (callee: Acorn.AnyNode): boolean => {
    if (callee.type === 'SequenceExpression') return isDefine(callee.expressions.at(-1)!);
    const name = textOf(callee.type === 'MemberExpression' ? callee.property : callee);
    return name === 'defineActivity' || aliases.includes(name);
  };

  /**
   * The node's text with each definition cut down to its options. The names that remain in it are added to `part.uses`.
   */
  const rewrite = (node: Acorn.AnyNode, part: Part): string => {
    if (node.type === 'CallExpression' && isDefine(node.callee) && node.arguments.length > 0) {
      part.declaresActivity = true;
      return `${DECLARE}(${rewrite(node.arguments[0], part)})`;
    }
    if (node.type === 'Identifier' || isExportsMember(node)) part.uses.add(textOf(node));
    let [text, position] = ['', node.start];
    for (const child of childrenOf(node)) {
      text += code.slice(position, child.start) + rewrite(child, part);
      position = child.end;
    }
    return text + code.slice(position, node.end);
  };

  const bindingsOf = (node: Acorn.AnyNode): string[] => {
    if (node.type === 'Identifier' || isExportsMember(node)) return [textOf(node)];
    if (node.type === 'AssignmentExpression' || node.type === 'AssignmentPattern') return bindingsOf(node.left);
    if ('id' in node) return node.id ? bindingsOf(node.id) : [];
    const mayBind = /^(Export|Variable|ExpressionStatement|Property|Rest)|Pattern$/.test(node.type);
    return mayBind ? childrenOf(node).flatMap(bindingsOf) : [];
  };

  return body.flatMap((node): Part[] => {
    if (node.type === 'ImportDeclaration') {
      return node.specifiers.map((entry) => {
        const clause = entry.type === 'ImportSpecifier' ? `{ ${textOf(entry)} }` : textOf(entry);
        return { code: `import ${clause} from ${textOf(node.source)};`, binds: [entry.local.name], uses: new Set() };
      });
    }
    if (node.type === 'ExportNamedDeclaration' && !node.declaration && !node.source) {
      return node.specifiers.map((entry) => ({
        code: `export { ${textOf(entry)} };`,
        binds: [],
        uses: new Set(),
        reveals: textOf(entry.local),
      }));
    }
    const part: Part = { code: '', binds: bindingsOf(node), uses: new Set() };
    part.code = rewrite(node, part);
    return [part];
  });
}

/** As in `exports.limit`, which is how compiled CommonJS names an exported constant. */
function isExportsMember(node: Acorn.AnyNode): boolean {
  return node.type === 'MemberExpression' && node.object.type === 'Identifier' && node.object.name === 'exports';
}

/** A node's children in source order, without the keys and property names that refer to no variable. */
function childrenOf(node: Acorn.AnyNode): Acorn.AnyNode[] {
  const isComputed = 'computed' in node && node.computed;
  return Object.entries(node)
    .filter(([field]) => isComputed || (field !== 'key' && field !== 'property'))
    .flatMap(([, value]) => value)
    .filter((value): value is Acorn.AnyNode => typeof value?.type === 'string' && typeof value.start === 'number')
    .sort((first, second) => first.start - second.start);
}
