import { compileApp } from './compile-app';
import type { App, Manifest } from './model';
import { Reader } from './reader';

// A deployed manifest is a bundle of one line, which hands the manifest to the node's own interpreter.
const BEFORE = "exports.workflows = require('jetmesh/graph/jobs').workflowsOf(";
const AFTER = ');\n';

export function toBundle(manifest: Manifest, enforceSchemas: boolean): { code: string } {
  const literal = JSON.stringify(JSON.stringify({ ...manifest, enforceSchemas }));
  // Slashes are escaped, so that no text in the manifest can be mistaken for a source map comment.
  return { code: BEFORE + literal.replaceAll('/', '\\/') + AFTER };
}

export function fromBundle({ code }: { code: string }): App {
  if (!code.startsWith(BEFORE)) throw new TypeError('That version holds workflow code, and not a manifest.');
  return fromJson(JSON.parse(code.slice(BEFORE.length, -AFTER.length)) as string);
}

/**
 * Compiles a deployed manifest, and ignores faults. The manifest was checked when it was deployed, and the stricter
 * checks of a later release must not stop its jobs.
 */
export function fromJson(json: string): App {
  const stored = JSON.parse(json) as Manifest & { enforceSchemas?: boolean };
  return compileApp(stored, new Reader(() => {}, stored.enforceSchemas === true));
}
