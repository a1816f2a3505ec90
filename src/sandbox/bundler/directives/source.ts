import { existsSync, readFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import type * as Acorn from 'acorn';
import type * as Esbuild from 'esbuild';
import type * as EslintScope from 'eslint-scope';

export type Node = Acorn.AnyNode;
export type Variable = EslintScope.Variable;

export interface Reference {
  node: Acorn.Identifier;
  /** Unset for a global. */
  variable: Variable | undefined;
}

export interface Compiled {
  code: string;
  map: { sources: string[]; mappings: string };
}

/** One file as plain JavaScript, under its own tsconfig.json. */
export async function compile(path: string, define?: Record<string, string>): Promise<Compiled> {
  const { build } = require('esbuild') as typeof Esbuild;
  const { outputFiles } = await build({
    entryPoints: [path],
    outfile: `${path}.out.js`,
    write: false,
    platform: 'node',
    target: 'node20',
    sourcemap: 'external',
    sourcesContent: false,
    define,
    logLevel: 'silent',
  });
  return readOutput(outputFiles, dirname(path));
}

/** A build's script and its map, whose sources are made absolute. */
export function readOutput(outputFiles: Esbuild.OutputFile[], folder: string): Compiled {
  const text = (suffix: string): string => outputFiles.find((file) => file.path.endsWith(suffix))!.text;
  const map = JSON.parse(text('.js.map')) as Compiled['map'];
  const sources = map.sources.map((source) => resolve(folder, source));
  return { code: text('.js'), map: { ...map, sources } };
}

/** A compiled file with its syntax tree and scopes, whose positions are reported as those in the user's source. */
export class Source {
  readonly code: string;
  readonly program: Acorn.Program;
  /** Every node, each before its children. */
  readonly nodes: Node[] = [];
  private readonly parents = new Map<Node, Node>();
  private readonly scopes: EslintScope.ScopeManager;
  private readonly references: Reference[];
  private readonly map: SourceMap;

  constructor(readonly compiled: Compiled) {
    const { parse } = require('acorn') as typeof Acorn;
    const { analyze } = require('eslint-scope') as typeof EslintScope;
    this.code = compiled.code;
    this.map = new SourceMap(compiled.map as never);
    this.program = parse(this.code, {
      ecmaVersion: 'latest',
      sourceType: 'module',
      allowReturnOutsideFunction: true,
      locations: true,
      ranges: true,
    });
    this.index(this.program);
    this.scopes = analyze(this.program as never, { ecmaVersion: 2025, sourceType: 'module', ignoreEval: true });
    this.references = this.scopes.scopes
      .flatMap(({ references }) => references)
      .map(({ identifier, resolved }) => ({ node: identifier as Acorn.Identifier, variable: resolved ?? undefined }));
  }

  parentOf(node: Node): Node {
    return this.parents.get(node)!;
  }

  /** The innermost first. */
  ancestorsOf(node: Node): Node[] {
    const parent = this.parents.get(node);
    return parent ? [parent, ...this.ancestorsOf(parent)] : [];
  }

  /** The variables that `node` uses, leaving out what is within `except`. */
  referencesIn(node: Node, except: Node[] = []): Reference[] {
    return this.references.filter((it) => contains(node, it.node) && !except.some((part) => contains(part, it.node)));
  }

  /** The top-level variables that a statement or an import's entry declares. */
  declaredBy(node: Node): Variable[] {
    const { variables } = this.scopes.acquire(this.program as never, true)!;
    return variables.filter(({ identifiers }) => identifiers.some((name) => contains(node, name as Node)));
  }

  textOf(node: Node): string {
    return this.code.slice(node.start, node.end);
  }

  /** An identifier's name in the user's source. The compiler renames a variable that shadows another. */
  nameOf(identifier: Acorn.Identifier): string {
    return (this.originOf(identifier) as { name?: string }).name ?? identifier.name;
  }

  placeOf(node: Node): string {
    const origin = this.originOf(node);
    if (!('originalSource' in origin)) return this.search(node);
    return `${relative('.', origin.originalSource)}:${origin.originalLine + 1}:${origin.originalColumn + 1}`;
  }

  /** Finds a node's position by its text, since the source map has no entry for a directive at the top of a file. */
  private search(node: Node): string {
    const path = this.compiled.map.sources[0];
    const words = this.textOf(node).replace(/^"|";$/g, '');
    const lines = existsSync(path) ? readFileSync(path, 'utf8').split('\n') : [];
    const at = Math.max(
      0,
      lines.findIndex((line) => line.trimStart().startsWith(words, 1)),
    );
    return `${relative('.', path)}:${at + 1}:${Math.max(1, lines[at]?.indexOf(words) ?? 1)}`;
  }

  private originOf({ loc }: Node): ReturnType<SourceMap['findEntry']> {
    return this.map.findEntry(loc!.start.line - 1, loc!.start.column);
  }

  private index(node: Node): void {
    this.nodes.push(node);
    for (const child of Object.values(node).flat()) {
      if (typeof child?.type !== 'string') continue;
      this.parents.set(child, node);
      this.index(child);
    }
  }
}

export function contains(outer: Node, inner: Node): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}

export function isTopLevel(variable: Variable | undefined): boolean {
  return variable?.scope.type === 'module';
}

/** What a variable is first given: a function, a class or an expression. Unset for an import. */
export function initialValueOf({ defs }: Variable): Node | undefined {
  const node = defs[0].node as Node;
  if (node.type === 'VariableDeclarator') return node.init ?? undefined;
  return defs[0].type === 'ImportBinding' ? undefined : node;
}

/** The same lines and columns, with nothing in them. */
export function blank(text: string): string {
  return text.replace(/[^\n]/g, ' ');
}

export function withInlineMap({ code, map }: Compiled): string {
  return `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}`;
}
