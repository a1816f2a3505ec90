/** The bundler plugins set this on each function and class whose name they keep: to its directive, or else to true. */
export const KEPT_NAME = 'jetmesh.keptName';
const MARK = Symbol.for(KEPT_NAME);

/** No minifier makes a longer name in any file that a person wrote. */
const MAX_MINIFIED_LENGTH = 3;
const MAX_WARNINGS = 100;
const warned = new Set<string>();

export function markOf(named: object): unknown {
  return Object.hasOwn(named, MARK) ? (named as Record<symbol, unknown>)[MARK] : undefined;
}

/** Either jetmesh has lost its own names in the same bundle, or the code has no space where people put one. */
function isMinified(named: Function): boolean {
  if (isMinified.name !== 'isMinified') return true;
  return named.name.length < MAX_MINIFIED_LENGTH && /^[^\n{]*(\)|=>|^class ?[\w$]*)\{\S/.test(String(named));
}

/** Warns, once for each name, if a name that is about to be stored looks like a minifier's. */
export function warnIfMinified(named: Function, kind: 'workflow' | 'class', otherRemedy: string): void {
  const key = `${kind} ${named.name}`;
  if (named.name.length > MAX_MINIFIED_LENGTH || markOf(named) || warned.has(key)) return;
  if (warned.size >= MAX_WARNINGS || !isMinified(named)) return;
  warned.add(key);
  process.emitWarning(
    `A ${kind} is named ${JSON.stringify(named.name)} here, which looks like the work of a minifier, so workers will ` +
      `not know it. Add the plugin of jetmesh/next or jetmesh/vite, set keepNames in esbuild, or ${otherRemedy}.`,
    { code: 'JETMESH_MINIFIED_NAME' },
  );
}
