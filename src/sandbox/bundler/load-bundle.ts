import assert from 'node:assert';
import { createHash } from 'node:crypto';
import url from 'node:url';
import util from 'node:util';
import { compileFunction } from 'node:vm';
import { callStep } from '../api/step';
import { checkBudget } from '../execution/budget';
import { currentRun } from '../execution/context';
import type { WorkflowCode, WorkflowModule } from '../execution/host';
import type { Sandbox } from '../execution/live-run';
import { explainAbsentGlobal } from './absent-globals';
import { bufferModule } from './buffer-module';
import { checkBundleFormat } from './bundle-format';
import { loadSteps, type Steps, STEPS_LINE } from './directives/load-steps';
import { STEP_CALLER } from './directives/sides';
import { FORMAT_1_GLOBALS, GLOBALS, type Globals } from './globals';
import { CHECK, instrument, STEPS } from './instrument';
import { readPreloaded } from './preload';
import { cryptoModule } from './random-bytes';
import { whyUnsupported } from './sharing/edits';
import { SharedBundle } from './sharing/shared-bundle';
import { INLINE_MAP, stackMapper } from './stack-mapper';

/** What a bundle can import besides jetmesh's entries. Stored bundles rely on these names, so none may change or go. */
const BUILT_IN_MODULES: Record<string, unknown> = {
  [STEP_CALLER]: { callStep },
  'node:assert': assert,
  'node:assert/strict': assert.strict,
  'node:buffer': bufferModule,
  'node:crypto': cryptoModule,
  'node:url': url,
  'node:util': util,
};

/**
 * A bundle that is shorter than this, and takes fewer steps to load, is evaluated for each run in some tens of
 * microseconds. Sharing it would gain nothing.
 */
const SHARED_FROM_CHARACTERS = 8_000;
const SHARED_FROM_STEPS = 5_000;

/** Compiles a bundle once. Each run gets module state of its own: a view of a snapshot, or a whole new evaluation. */
export function loadBundle(code: string, { hostModules, shareModules = true }: Sandbox): WorkflowCode {
  checkBundleFormat(code);
  const modules = { ...hostModules, ...BUILT_IN_MODULES };
  const id = createHash('sha256').update(code).digest('hex').slice(0, 12);
  const [filename, sharedFilename] = [`jetmesh-bundle-${id}.js`, `jetmesh-shared-${id}.js`];
  const mapAt = code.lastIndexOf(INLINE_MAP);
  const { script, originalColumn } = instrument(mapAt < 0 ? code : code.slice(0, mapAt));
  const preloaded = readPreloaded(script);

  let stepsTaken = 0;
  const check = (): number => {
    const allowed = checkBudget();
    stepsTaken += allowed + 1;
    return allowed;
  };
  const evaluate = compile(script, filename, GLOBALS, requireFrom(modules), check);
  let evaluateInFormat1: typeof evaluate | undefined;
  let shared: SharedBundle | undefined;
  let whyNotShared: string | undefined;
  const share = (): void => {
    try {
      shared = SharedBundle.create({ script, filename: sharedFilename, preloaded, shareModules, modules, requireFrom });
    } catch (error) {
      whyNotShared = whyUnsupported(error);
    }
  };
  // A manifest's bundle is data, and has no modules.
  const hasModules = /^exports\.interceptors = /m.test(script);
  const length = script.split(`\n${STEPS_LINE}`)[0].length;
  const mayShare = hasModules && (shareModules || preloaded.length > 0);
  let isDecided = !mayShare || preloaded.length > 0 || length >= SHARED_FROM_CHARACTERS;
  if (mayShare && isDecided) share();

  const mapPrivate = stackMapper(code, filename, originalColumn);
  const mapShared = stackMapper(code, sharedFilename, (line, column) =>
    originalColumn(line, shared!.originalColumn(line, column)),
  );
  let steps: Promise<Steps> | undefined;
  return {
    id,
    instantiate(): WorkflowModule {
      const run = currentRun('A workflow bundle');
      if (whyNotShared) run.host.logger.warn(`Each run evaluates the whole workflow bundle, since it ${whyNotShared}.`);
      whyNotShared = undefined;
      const whole = run.isFormat1
        ? (evaluateInFormat1 ??= compile(script, filename, FORMAT_1_GLOBALS, requireFrom(modules), check))
        : evaluate;
      if (isDecided) return (run.isFormat1 ? shared?.forFormat1() : shared)?.instantiate(run) ?? whole();
      const module = whole();
      isDecided = true;
      if (stepsTaken < SHARED_FROM_STEPS) return module;
      share();
      (run.isFormat1 ? shared?.forFormat1() : shared)?.prepare(run.host);
      return module;
    },
    loadSteps() {
      // A package that was missing may have been installed by the next try.
      return (steps ??= loadSteps(code).catch((error: unknown) => {
        steps = undefined;
        throw error;
      }));
    },
    mapStack: (stack) => (shared ? mapShared(mapPrivate(stack)) : mapPrivate(stack)),
    explain: (stack) =>
      explainAbsentGlobal(script, filename, stack) ??
      (shared && explainAbsentGlobal(shared.script, sharedFilename, stack)),
  };
}

function requireFrom(modules: Record<string, unknown>): (name: string) => unknown {
  return (name) => {
    if (Object.hasOwn(modules, name)) return modules[name];
    throw new Error(
      `Workflow code cannot load "${name}" at run time. Import it by a fixed name, so that it is bundled.`,
    );
  };
}

/** Each call of the result evaluates the whole bundle. */
function compile(
  script: string,
  filename: string,
  globals: Globals,
  require: unknown,
  check: () => number,
): () => WorkflowModule {
  // The script goes in an inner function, so that it may declare a `Buffer` or `process` of its own.
  const bind = compileFunction(
    `return function (module, exports, require, globalThis, global, self) {\n${script}\n};`,
    [STEPS, CHECK, ...Object.keys(globals.byName)],
    { filename, lineOffset: -1 },
  );
  const evaluate = bind(0, check, ...Object.values(globals.byName)) as (...args: unknown[]) => void;
  return () => {
    const module = { exports: {} as WorkflowModule };
    const global = globals.createObject();
    evaluate(module, module.exports, require, global, global, global);
    return module.exports;
  };
}
