// Finds circles of imports, with types, require() and import() included.
import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { graphlib } from '@dagrejs/dagre';
import { parseAst } from 'vitest/node';
import { IMPORT_FORMS, targetOf } from '../../scripts/lint-layers.mjs';

function* sourcesIn(node: any): Generator<object> {
  if (typeof node !== 'object' || node === null) return;
  const found = IMPORT_FORMS[node.type]?.(node);
  if (found) yield found.source;
  for (const child of Object.values(node)) yield* sourcesIn(child);
}

/** Every import between the TypeScript files under `folders`, as a pair of paths from `root`. */
export function importsUnder(root: string, folders: string[]): [from: string, to: string][] {
  const files = new Set(
    folders
      .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => `${folder}/${name}`))
      .map((file) => file.replaceAll(sep, '/'))
      .filter((file) => /\.tsx?$/.test(file)),
  );
  const fileOf = (target: string) =>
    ['.ts', '.tsx', '/index.ts', '/index.tsx'].map((ending) => target + ending).find((file) => files.has(file));
  return [...files].flatMap((from) => {
    const program = parseAst(readFileSync(join(root, from), 'utf8'), { lang: from.endsWith('x') ? 'tsx' : 'ts' });
    const targets = [...sourcesIn(program)].map((source) => fileOf(targetOf(from, source)));
    return targets.filter((to) => to !== undefined).map((to): [string, string] => [from, to]);
  });
}

/**
 * The groups of files and folders that lie side by side and import each other in a circle. An import counts where its
 * two paths part: one from `a/b/c.ts` to `a/d.ts` is an import of `a/d.ts` by `a/b`.
 */
export function circlesIn(imports: [string, string][]): string[][] {
  const graph = new graphlib.Graph();
  for (const pair of imports) {
    const [from, to] = pair.map((path) => path.split('/'));
    const depth = from.findIndex((name, index) => name !== to[index]) + 1 || from.length;
    graph.setEdge(from.slice(0, depth).join('/'), to.slice(0, depth).join('/'));
  }
  return graphlib.alg
    .findCycles(graph)
    .map((circle) => circle.toSorted())
    .toSorted();
}
