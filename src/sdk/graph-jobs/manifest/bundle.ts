import { compileApp } from './compile-app';
import type { App, Manifest } from './model';
import { Reader } from './reader';

// A deployed manifest is a bundle of one line, which hands the manifest to the node's own interpreter.
const BEFORE = "exports.workflows = require('jetmesh/graph/jobs').workflowsOf(";
const AFTER = ');\n';

export function toBundle(manifest: Manifest, enforceSchemas: boolean): { code: string } {
  const literal = JSON.stringify(JSON.stringify({ ...manifest, enforceSchemas }));
  // So that no text of the manifest can pass for a comment that names a source map.
  return { code: BEFORE + literal.replaceAll('/', '\\/') + AFTER };
}

export function fromBundle({ code }: { code: string }): App {
  if (!code.startsWith(BEFORE)) throw new TypeError('That version holds workflow code, and not a manifest.');
  return fromJson(JSON.parse(code.slice(BEFORE.length, -AFTER.length)) as string);
}

/** It was checked when it was deployed, and a later release's stricter checks must not stop its jobs. */
export function fromJson(json: string): App {
  const stored = JSON.parse(json) as Manifest & { enforceSchemas?: boolean };
  return compileApp(stored, new Reader(() => {}, stored.enforceSchemas === true));
}
