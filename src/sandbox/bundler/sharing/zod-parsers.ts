// zod 4 writes and compiles the parser of an object schema when that is first used. Each run would do so again, which
// costs as much as the rest of a short run, so a snapshot has them ready. Sharing is correct without this file.

const MAX_PARSERS = 1_000;

interface Schema {
  _zod: {
    def: { type: string };
    traits?: Set<string>;
    version?: { major: number };
    parse(payload: object, context: object): unknown;
  };
}

const REACHED = new Error('The parser is compiled, and has begun to read its input.');
const stop = (): never => {
  throw REACHED;
};
const INPUT = new Proxy({}, { get: stop, has: stop, ownKeys: stop, getOwnPropertyDescriptor: stop });

/**
 * Compiles the parsers without running any of the user's code. Returns the objects that they were made from: a run that
 * changes one of those could tell that its parser was made early.
 */
export function compileZodParsers(candidates: object[]): object[] {
  const sources = new Set<object>();
  const verdicts = new Map<object, boolean>();
  const isFixed = (value: unknown): boolean => {
    if (typeof value !== 'object' || value === null) return true;
    if (!verdicts.has(value)) verdicts.set(value, false).set(value, partsOf(value, sources)?.every(isFixed) ?? false);
    return verdicts.get(value)!;
  };
  const schemas = (candidates as Schema[]).filter(
    ({ _zod }) => _zod?.version?.major === 4 && _zod.traits?.has('$ZodObjectJIT'),
  );
  for (const schema of schemas.slice(-MAX_PARSERS).filter(isFixed)) {
    try {
      schema._zod.parse({ value: INPUT, issues: [] }, { async: false });
    } catch {
      // Any error but `REACHED` is about the schema, and a run that uses the schema gets it again.
    }
    sources.add(shapeOf(schema._zod.def)!);
  }
  return [...sources];
}

/** The schemas within a schema or a list. Undefined if the user's code decides what they are. */
function partsOf(value: object, sources: Set<object>): unknown[] | undefined {
  if (Array.isArray(value)) return value;
  const def = Object.hasOwn(value, '_zod') ? (value as Schema)._zod.def : undefined;
  if (!def) return [];
  const parts = Object.values(Object.getOwnPropertyDescriptors(def)).map((descriptor) => descriptor.value as unknown);
  if (def.type !== 'object') return def.type === 'lazy' ? undefined : parts;
  const shape = shapeOf(def);
  const members = shape && Object.values(Object.getOwnPropertyDescriptors(shape));
  if (!members || members.some(({ get }) => get)) return undefined;
  sources.add(shape);
  return [...parts, ...members.map((descriptor) => descriptor.value as unknown)];
}

function shapeOf(def: object): object | undefined {
  const { value, get } = Object.getOwnPropertyDescriptor(def, 'shape') ?? {};
  return (value ?? (get as { raw?: object } | undefined)?.raw) as object | undefined;
}
