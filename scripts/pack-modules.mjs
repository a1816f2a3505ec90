// Node spends most of a client's start-up on finding, reading and compiling some 400 files one by one. So the build
// moves what every client needs into two packs, and leaves in each file's place one that takes its exports from the
// pack. Every module still exists once, under its own path. The rest stay files, which a pack loads at their first use.
import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, posix } from 'node:path';
import { buildSync } from 'esbuild';
import { checkPackable, IMPORT, KNOWS_ITS_PLACE, NOT_ASCII, RELATIVE_REQUIRE, USE_OF_IMPORT } from './packable.mjs';

const folder = join(dirname(import.meta.dirname), 'dist/src');
/** What connecting and starting a workflow use, beyond what it takes to make a client. */
const STARTING = [
  'access/core.js',
  'access/idempotency.js',
  'payload/run-spec.js',
  'sdk/client/handle.js',
  'sdk/client/requests.js',
  'sdk/client/result.js',
];
/** What those import, but use only for other work, or while no node is up. */
const NOT_STARTING = [
  'access/ownerless.js',
  'storage/nats/archive.js',
  'storage/nats/consumer.js',
  'storage/nats/lane.js',
  'storage/nats/lent-wire.js',
  'storage/nats/pulls.js',
  'storage/nats/replicas.js',
  'storage/nats/user-stream.js',
];

const sources = new Map();
const sourceOf = (id) => sources.get(id) ?? sources.set(id, readFileSync(join(folder, id), 'utf8')).get(id);

/** A module's id is its path under `folder`. */
function resolve(from, request) {
  const base = posix.join(posix.dirname(from), request).replace(/\.js$/, '');
  const id = [`${base}.js`, `${base}/index.js`].find((path) => existsSync(join(folder, path)));
  if (!id) throw new Error(`${from} requires ${request}, which does not exist.`);
  return id;
}

function reachedFrom(entries, isFollowed = () => true) {
  const reached = new Set(entries);
  for (const id of reached) {
    for (const [, , request] of sourceOf(id).matchAll(RELATIVE_REQUIRE)) {
      if (isFollowed(id, resolve(id, request))) reached.add(resolve(id, request));
    }
  }
  return reached;
}

/** The names that a module exports, in the forms that the compiler writes. */
function exportsOf(id) {
  const source = sourceOf(id);
  const own = source.matchAll(/\bexports\.([\w$]+) = |^Object\.defineProperty\(exports, "([\w$]+)"/gm);
  const passedOn = source.matchAll(/^__exportStar\(require\("(\.[^"]*)"\)/gm);
  return [
    ...[...own].map(([, assigned, defined]) => assigned ?? defined),
    ...[...passedOn].flatMap(([, request]) => exportsOf(resolve(id, request))),
  ];
}

/** A module's code, in which the imports that `isDeferred` picks are loaded when one of their names is first read. */
function deferring(id, isDeferred) {
  const deferred = new Map();
  const code = sourceOf(id).replace(IMPORT, (line, variable, request) => {
    if (!isDeferred(resolve(id, request))) return line;
    deferred.set(variable, `$${variable}`);
    return `let ${variable}; const $${variable} = () => (${variable} = require("${request}"));`;
  });
  return code.replace(USE_OF_IMPORT, (use, variable) =>
    deferred.has(variable) ? `(${variable} ?? ${deferred.get(variable)}()).` : use,
  );
}

/** The modules that are evaluated to read every export of the client's entry, and to make a client. */
function neededByEveryClient() {
  const modules = new Map();
  const load = (id) => {
    if (modules.has(id)) return modules.get(id).exports;
    const module = { exports: {} };
    modules.set(id, module);
    const require = (request) =>
      request.startsWith('.') ? load(resolve(id, request)) : createRequire(import.meta.url)(request);
    const code = deferring(id, () => true);
    new Function('exports', 'module', 'require', code)(module.exports, module, require);
    return module.exports;
  };
  // Making a client does no I/O.
  void new { ...load('sdk/client/index.js') }.Client({ address: '127.0.0.1:1' });
  return [...modules.keys()];
}

/** See src/storage/nats/parser.ts. */
function natsParser() {
  const transport = createRequire(import.meta.url).resolve('@nats-io/transport-node');
  const lib = dirname(createRequire(transport).resolve('@nats-io/nats-core'));
  copyFileSync(join(lib, '../LICENSE'), join(folder, 'nats.js-license.txt'));
  const contents = `export { Kind, Parser } from './parser'; export { PermissionViolationError } from './errors';`;
  const banner = { js: '// From nats.js, copyright The NATS Authors, under the licence in nats.js-license.txt.' };
  const options = { stdin: { contents, resolveDir: lib }, absWorkingDir: lib, banner, platform: 'node' };
  return buildSync({ ...options, bundle: true, write: false }).outputFiles[0].text;
}

function writePack(name, ids, packed, earlier) {
  const wrap = (id) => {
    checkPackable(id, sourceOf(id));
    const code = deferring(id, (imported) => !packed.has(imported)).replace(RELATIVE_REQUIRE, (_, __, request) => {
      const imported = resolve(id, request);
      return packed.has(imported) ? `$load("${imported}")` : `require("./${imported}")`;
    });
    // V8 compiles a function in parentheses at once, and so reads its text only once.
    return `"${id}": (function (exports, module) {\n${code}\n}),`;
  };
  const text = `"use strict";
${earlier ? `const $earlier = require("./${earlier}");` : ''}
const $sources = {
${ids.map(wrap).join('\n')}
};
const $modules = new Map();
function $load(id) {
  if ($modules.has(id)) return $modules.get(id).exports;
  ${earlier ? 'if (!(id in $sources)) return $earlier.load(id);' : ''}
  const loading = { exports: {} };
  $modules.set(id, loading);
  try {
    $sources[id].call(loading.exports, loading.exports, loading);
  } catch (error) {
    $modules.delete(id);
    throw error;
  }
  return loading.exports;
}
exports.load = $load;
`;
  // Node decodes a file that is all ASCII several times faster.
  const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  writeFileSync(join(folder, name), text.replace(NOT_ASCII, escape));
}

function writeStandIn(id, pack, names) {
  // Node finds the names that an ES module may import by reading the last line.
  const text = `"use strict";
const { load } = require("${'../'.repeat(id.split('/').length - 1) || './'}${pack}");
module.exports = load("${id}");
0 && (module.exports = { ${[...new Set(names)].join(', ')} });
`;
  writeFileSync(join(folder, id), text);
}

const parserNames = exportsOf('storage/nats/parser.js');
sources.set('storage/nats/parser.js', natsParser());
const starting = reachedFrom(STARTING, (from, id) => !from.startsWith('sdk/') && !NOT_STARTING.includes(id));
const [client, workflow] = ['sdk/client/index.js', 'sdk/workflow/index.js'].map((entry) => reachedFrom([entry]));
// `jetmesh/workflow` takes only the first pack, so that it brings no client along. That pack defers nothing, since a
// file must not be loaded on a workflow's time.
const common = [...client].filter((id) => workflow.has(id) || id === KNOWS_ITS_PLACE);
const wanted = [...neededByEveryClient(), ...starting];
const rest = [...new Set(wanted)].filter((id) => !common.includes(id));
const packed = new Set([...common, ...rest]);
const names = new Map([...packed].map((id) => [id, id === 'storage/nats/parser.js' ? parserNames : exportsOf(id)]));
writePack('common.pack.js', common, packed);
writePack('client.pack.js', rest, packed, 'common.pack.js');
for (const id of packed) writeStandIn(id, common.includes(id) ? 'common.pack.js' : 'client.pack.js', names.get(id));
