import { resolve } from 'node:path';
import type * as Acorn from 'acorn';
import type * as Esbuild from 'esbuild';
import { SCRIPTS } from './read';
import type { Node } from './source';

/**
 * Stands for every export, since there is no telling which exports are read through `require()`, `import()` or `* as`.
 */
export const EVERYTHING = '*';

/** The exports of `path` that a build's files import, directly or through `export *`. */
export async function findImported(
  path: string,
  { inputs }: Esbuild.Metafile,
  codeOf: (path: string) => Promise<string>,
): Promise<string[]> {
  const { parse } = require('acorn') as typeof Acorn;
  const names: string[] = [];
  const offering = new Set([path]);
  for (const file of offering) {
    for (const [importer, { imports }] of Object.entries(inputs)) {
      const links = SCRIPTS.test(importer) ? imports.filter((it) => resolve(it.path) === file) : [];
      if (links.some(({ kind }) => kind !== 'import-statement')) return [EVERYTHING];
      if (links.length === 0) continue;
      const { body } = parse(await codeOf(resolve(importer)), { ecmaVersion: 'latest', sourceType: 'module' });
      for (const statement of body) {
        const from = 'source' in statement ? statement.source?.value : undefined;
        if (!links.some((link) => (link.original ?? link.path) === from)) continue;
        if ('specifiers' in statement) names.push(...statement.specifiers.map(importedBy));
        else if ('exported' in statement && statement.exported) return [EVERYTHING];
        else offering.add(resolve(importer));
      }
    }
  }
  return names;
}

function importedBy(entry: Node): string {
  if (entry.type === 'ImportDefaultSpecifier') return 'default';
  if (entry.type !== 'ImportSpecifier' && entry.type !== 'ExportSpecifier') return EVERYTHING;
  const name = entry.type === 'ImportSpecifier' ? entry.imported : entry.local;
  return name.type === 'Identifier' ? name.name : String(name.value);
}
