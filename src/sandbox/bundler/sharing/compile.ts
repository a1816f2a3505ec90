import { compileFunction } from 'node:vm';
import { checkBudget } from '../../execution/budget';
import { CHECK, instrument, STEPS } from '../instrument';
import { HOOKS, whyUnsupported } from './edits';
import { addGuard, guarded } from './guards';
import { hooks } from './hooks';
import { unsupported } from './recording';
import { rewriteFunction } from './rewrite';

const MAX_CACHED_CHARACTERS = 2_000_000;
const MAX_CACHED_FUNCTIONS = 2_000;

/** Libraries such as zod write the same functions in every run, and rewriting one takes a millisecond or so. */
const cache = new Map<string, () => object>();
let cachedCharacters = 0;

/** Compiles a rewritten function expression. Each call of the result evaluates it anew. */
export function compileRewritten<T>(
  script: string,
  globals: Readonly<Record<string, unknown>>,
  options: { filename: string; lineOffset?: number },
): () => T {
  const names = {
    ...globals,
    [STEPS]: 0,
    [CHECK]: checkBudget,
    [HOOKS]: hooks,
    Function: guarded(Function),
    Proxy: guarded(Proxy),
    // oxlint-disable-next-line no-eval
    eval: guarded(globalThis.eval),
  };
  const bind = compileFunction(`return () => ${script}`, Object.keys(names), options);
  return bind(...Object.values(names)) as () => T;
}

function createFunction(Kind: FunctionConstructor, args: unknown[]): object {
  const texts = args.map((arg) => `${arg}`);
  // The lengths tell the parameters from the body.
  const key = `${Kind.name}${texts.map(({ length }) => length)} ${texts.join('')}`;
  let create = cache.get(key);
  if (!create) {
    // V8 checks the syntax, and puts the source together.
    const plain = new Kind(...texts);
    let script: string;
    try {
      script = rewriteFunction(instrument(`(${plain})`).script);
      create = compileRewritten<object>(script, {}, { filename: 'jetmesh-function.js' });
    } catch (error) {
      unsupported(`makes a function that ${whyUnsupported(error)}`);
      return plain;
    }
    if (cachedCharacters > MAX_CACHED_CHARACTERS || cache.size >= MAX_CACHED_FUNCTIONS) {
      cache.clear();
      cachedCharacters = 0;
    }
    cachedCharacters += key.length + script.length;
    cache.set(key, create);
  }
  return create();
}

for (const sample of [function () {}, async function () {}, function* () {}, async function* () {}]) {
  const Kind = sample.constructor as FunctionConstructor;
  const guard: object = addGuard(Kind, {
    apply: (_, __, args) => createFunction(Kind, args),
    construct(_, args, newTarget) {
      const created = createFunction(Kind, args);
      return newTarget === guard ? created : Object.setPrototypeOf(created, newTarget.prototype);
    },
  });
}
