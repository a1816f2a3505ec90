// The tests start hundreds of Node processes, and each loads hundreds of the package's files. Preloaded through
// NODE_OPTIONS, this spares them the search for each file and its compilation. Node 20 has no compile cache of its own.
const { readFileSync } = require('node:fs');
const Module = require('node:module');
const { dirname, join } = require('node:path');
const { deserialize } = require('node:v8');
const { Script } = require('node:vm');

/** @type {Map<string, { source: string, cachedData: Buffer }>} */
let compiled;
const dist = join(__dirname, '../../dist/');
const { COMPILED_PACKAGE } = process.env;
const find = (path) =>
  (compiled ??= COMPILED_PACKAGE ? deserialize(readFileSync(COMPILED_PACKAGE)) : new Map()).get(path);

const resolveFilename = Module._resolveFilename;
Module._resolveFilename = function (request, parent, isMain, options) {
  if (request[0] === '.' && !options && parent?.filename?.startsWith(dist)) {
    const base = join(parent.path, request);
    const found = [`${base}.js`, join(base, 'index.js')].find(find);
    if (found) return found;
  }
  return resolveFilename.call(this, request, parent, isMain, options);
};

const loadJs = Module._extensions['.js'];
Module._extensions['.js'] = function (module, filename) {
  const file = filename.startsWith(dist) && find(filename);
  if (!file) return loadJs(module, filename);
  const load = new Script(file.source, { filename, cachedData: file.cachedData }).runInThisContext();
  const require = Object.assign((id) => module.require(id), {
    resolve: (id, options) => Module._resolveFilename(id, module, false, options),
    cache: Module._cache,
    main: process.mainModule,
  });
  load.call(module.exports, module.exports, require, module, filename, dirname(filename));
};
