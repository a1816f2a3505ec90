import assert from 'node:assert';
import { createHash } from 'node:crypto';
import url from 'node:url';
import util from 'node:util';
import { compileFunction } from 'node:vm';
import * as common from '../../sdk/common';
import * as encoding from '../../sdk/common/lib/encoding';
import * as graphJobs from '../../sdk/graph-jobs/job';
import { checkBudget } from '../execution/budget';
import type { WorkflowCode, WorkflowModule } from '../execution/host';
import * as workflow from '../../sdk/workflow';
import { callStep } from '../api/step';
import { explainAbsentGlobal } from './absent-globals';
import { checkBundleFormat } from './bundle-format';
import { loadSteps, type Steps } from './directives/load-steps';
import { STEP_CALLER } from './directives/sides';
import { createGlobalObject, WORKFLOW_GLOBALS } from './globals';
import { CHECK, instrument, STEPS } from './instrument';
import { INLINE_MAP, stackMapper } from './stack-mapper';

/**
 * All that a stored bundle can reach of the engine, so no name here may change or go. They are plain copies, marked
 * so that a bundle's interop code takes them as they are.
 */
const HOST_MODULES: Record<string, unknown> = {
  'jetmesh/workflow': { __esModule: true, ...workflow },
  'jetmesh/common': { __esModule: true, ...common },
  'jetmesh/common/lib/encoding': { __esModule: true, ...encoding },
  // Any node can run a deployed manifest, whose bundle is one call of this.
  'jetmesh/graph/jobs': graphJobs,
  [STEP_CALLER]: { callStep },
  'node:assert': assert,
  'node:assert/strict': assert.strict,
  'node:url': url,
  'node:util': util,
};

function requireHostModule(name: string): unknown {
  if (Object.hasOwn(HOST_MODULES, name)) return HOST_MODULES[name];
  throw new Error(`Workflow code cannot load "${name}" at run time. Import it by a fixed name, so that it is bundled.`);
}

/** Compiles a bundle once. Each run then calls it as a function, which gives the run module state of its own. */
export function loadBundle(code: string): WorkflowCode {
  checkBundleFormat(code);
  const id = createHash('sha256').update(code).digest('hex').slice(0, 12);
  const filename = `jetmesh-bundle-${id}.js`;
  const mapAt = code.lastIndexOf(INLINE_MAP);
  const { script, originalColumn } = instrument(mapAt < 0 ? code : code.slice(0, mapAt));
  // An inner function, so that the code may declare a `Buffer` or `process` of its own.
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
