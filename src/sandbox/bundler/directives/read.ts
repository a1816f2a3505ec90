import { readFile } from 'node:fs/promises';
import type * as Esbuild from 'esbuild';
import { checkClosures } from './closures';
import { findMarks, type Mark, MAY_HAVE_DIRECTIVE } from './marks';
import { compile, type Node, Source } from './source';

export const SCRIPTS = /\.[cm]?[jt]sx?$/;

export interface MarkedFile {
  source: Source;
  marks: Mark[];
}

/** The mistakes in a file, as a plugin of esbuild returns them. */
export interface Refusal {
  errors: Esbuild.PartialMessage[];
}

/**
 * Parses a file and checks its directives. Resolves to undefined for a file that has no directive and registers no
 * class.
 */
export async function readMarked(
  path: string,
  define?: Record<string, string>,
): Promise<MarkedFile | Refusal | undefined> {
  const text = await readFile(path, 'utf8');
  if (!MAY_HAVE_DIRECTIVE.test(text) && !text.includes('registerClass')) return undefined;
  const compiled = await compile(path, define).catch((failure: Esbuild.BuildFailure) => failure);
  if (!('code' in compiled && 'map' in compiled)) return { errors: compiled.errors ?? [{ text: compiled.message }] };
  const source = new Source(compiled);
  const errors: Refusal['errors'] = [];
  const report = (node: Node, message: string): void =>
    void errors.push({ text: `${source.placeOf(node)}: ${message}` });
  const marks = findMarks(source, report);
  checkClosures(source, marks, report);
  const defined = marks.length > 0 && findCall(source, 'defineActivity');
  if (defined) report(defined, 'A file with directives cannot call defineActivity(). Use a step, or another file.');
  if (errors.length > 0) return { errors };
  return marks.length > 0 || findCall(source, 'registerClass') ? { source, marks } : undefined;
}

function findCall(source: Source, name: string): Node | undefined {
  const callee = new RegExp(`\\b${name}$`);
  return source.nodes.find((node) => node.type === 'CallExpression' && callee.test(source.textOf(node.callee)));
}
