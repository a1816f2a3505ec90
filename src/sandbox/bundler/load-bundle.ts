import assert from 'node:assert';
import { createHash } from 'node:crypto';
import url from 'node:url';
import util from 'node:util';
import { compileFunction } from 'node:vm';
import { callStep } from '../api/step';
import { checkBudget } from '../execution/budget';
import type { WorkflowCode, WorkflowModule } from '../execution/host';
import type { Sandbox } from '../execution/live-run';
import { explainAbsentGlobal } from './absent-globals';
import { checkBundleFormat } from './bundle-format';
import { loadSteps, type Steps } from './directives/load-steps';
import { STEP_CALLER } from './directives/sides';
import { createGlobalObject, WORKFLOW_GLOBALS } from './globals';
import { CHECK, instrument, STEPS } from './instrument';
import { INLINE_MAP, stackMapper } from './stack-mapper';

/** What a bundle can import besides jetmesh's entries. Stored bundles rely on these names, so none may change or go. */
const BUILT_IN_MODULES: Record<string, unknown> = {
  [STEP_CALLER]: { callStep },
  'node:assert': assert,
  'node:assert/strict': assert.strict,
  'node:url': url,
  'node:util': util,
};

/** Compiles a bundle once. Each run then calls it as a function, which gives the run module state of its own. */
export function loadBundle(code: string, { hostModules }: Sandbox): WorkflowCode {
  checkBundleFormat(code);
  const modules = { ...hostModules, ...BUILT_IN_MODULES };
  const requireHostModule = (name: string): unknown => {
    if (Object.hasOwn(modules, name)) return modules[name];
    throw new Error(
      `Workflow code cannot load "${name}" at run time. Import it by a fixed name, so that it is bundled.`,
    );
  };
  const id = createHash('sha256').update(code).digest('hex').slice(0, 12);
  const filename = `jetmesh-bundle-${id}.js`;
  const mapAt = code.lastIndexOf(INLINE_MAP);
  const { script, originalColumn } = instrument(mapAt < 0 ? code : code.slice(0, mapAt));
  // The script goes in an inner function, so that it may declare a `Buffer` or `process` of its own.
  const bind = compileFunction(
    `return function (module, exports, require, globalThis, global, self) {\n${script}\n};`,
    [STEPS, CHECK, ...Object.keys(WORKFLOW_GLOBALS)],
    { filename, lineOffset: -1 },
  );
  const evaluate = bind(0, checkBudget, ...Object.values(WORKFLOW_GLOBALS)) as (...args: unknown[]) => void;

  let steps: Promise<Steps> | undefined;
  return {
    id,
    instantiate(): WorkflowModule {
      const module = { exports: {} as WorkflowModule };
      const global = createGlobalObject();
      evaluate(module, module.exports, requireHostModule, global, global, global);
      return module.exports;
    },
    loadSteps() {
      // A package that was missing may have been installed by the next try.
      return (steps ??= loadSteps(code).catch((error: unknown) => {
        steps = undefined;
        throw error;
      }));
    },
    mapStack: stackMapper(code, filename, originalColumn),
    explain: (stack) => explainAbsentGlobal(script, filename, stack),
  };
}
