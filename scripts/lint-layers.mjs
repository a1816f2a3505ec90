// An oxlint plugin that holds every import to the table in layers.mjs.
import { dirname, posix, relative, sep } from 'node:path';
import { LAYERS } from './layers.mjs';

const ROOT = dirname(import.meta.dirname);
const COMPUTED = '(computed)';

const declared = (node) =>
  node.source && { source: node.source, kind: (node.importKind ?? node.exportKind) === 'type' ? 'type' : 'static' };

/** For each type of syntax node that can import a module, a function that gives the module's name and how it is used. */
export const IMPORT_FORMS = {
  ImportDeclaration: declared,
  ExportNamedDeclaration: declared,
  ExportAllDeclaration: declared,
  TSImportType: ({ source }) => ({ source, kind: 'type' }),
  TSExternalModuleReference: ({ expression }) => ({ source: expression, kind: 'static' }),
  ImportExpression: ({ source }) => ({ source, kind: 'lazy' }),
  CallExpression: ({ callee, arguments: [source] }) => callee.name === 'require' && source && { source, kind: 'lazy' },
};

/** Spells an import as the table does: a package by its name, and a file by its path from the root with no ending. */
export function targetOf(file, { value }) {
  if (typeof value !== 'string') return COMPUTED;
  if (!value.startsWith('.')) return value;
  return posix.join(posix.dirname(file), value).replace(/\.js$|\/$/, '');
}

function covers(pattern, path) {
  return pattern.endsWith('/') ? `${path}/`.startsWith(pattern) : path === pattern || path === `${pattern}/index`;
}

function create(context) {
  const file = relative(ROOT, context.filename).replaceAll(sep, '/');
  const [row] = Object.keys(LAYERS)
    .filter((pattern) => covers(pattern, file.replace(/\.\w+$/, '')))
    .sort((a, b) => b.length - a.length);
  if (!row) {
    const message = `${file} is in no layer. Move it, or give its folder a row in scripts/layers.mjs.`;
    return { Program: (node) => context.report({ node, message }) };
  }

  const allowed = [row, ...LAYERS[row].split(/\s+/)];
  const check = (node) => {
    const found = IMPORT_FORMS[node.type](node);
    if (!found) return;
    const target = targetOf(file, found.source);
    if (allowed.some((pattern) => covers(pattern, target) || covers(pattern, `${found.kind}:${target}`))) return;
    context.report({ node, message: `${row} may not import ${target}. See its row in scripts/layers.mjs.` });
  };
  return Object.fromEntries(Object.keys(IMPORT_FORMS).map((type) => [type, check]));
}

export default { meta: { name: 'layers' }, rules: { 'allowed-imports': { create } } };
