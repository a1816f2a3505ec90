import { lenientOptions } from '../../base/lenient-options';
import type { ContinueAsNewOptions } from '../../engine/options/child-options';
import { inheritFairness } from '../../engine/options/priority';
import { WORKFLOW_LENIENCY } from '../../engine/options/workflow-options';
import type { Workflow } from '../../model/definitions';
import { intercept } from '../../model/interception';
import { compileRunSpec } from '../../payload/run-spec';
import { currentRun } from '../execution/context';
import { ContinueAsNew } from '../execution/continue-as-new';

const pickOptions = lenientOptions(
  'makeContinueAsNewFunc()',
  [
    'workflowType',
    'taskQueue',
    'workflowRunTimeout',
    'workflowTaskTimeout',
    'memo',
    'searchAttributes',
    'typedSearchAttributes',
    'backoffStartInterval',
    'versioningIntent',
  ],
  WORKFLOW_LENIENCY,
);

/** Ends this run and begins a new one with the same id and an empty history. Await it, and do not catch its error. */
export function continueAsNew<W extends Workflow>(...args: Parameters<W>): Promise<never> {
  return makeContinueAsNewFunc<W>()(...args);
}

/** Makes a `continueAsNew` that changes the next run's type, task queue or other options. */
export function makeContinueAsNewFunc<W extends Workflow>(
  chosen: ContinueAsNewOptions = {},
): (...args: Parameters<W>) => Promise<never> {
  const options = pickOptions(chosen);
  return (...args) => {
    const run = currentRun('continueAsNew()');
    const { spec } = run.started;
    const { workflowType = spec.workflowType, taskQueue = spec.taskQueue } = options;
    return intercept(run.outbound, 'continueAsNew', async (input) => {
      const given = { ...input.options, args: input.args, startDelay: input.options.backoffStartInterval };
      const next = compileRunSpec(
        run.converter,
        given.workflowType,
        given,
        input.headers,
        run.activation.atMs,
        run.host.features,
      );
      if (given.versioningIntent === 'COMPATIBLE' && run.host.version) next.version = run.host.version;
      if (spec.keepMs) next.keepMs = spec.keepMs;
      const { executionTimeoutMs, runTimeoutMs, taskTimeoutMs, retry, cronSchedule, priority } = spec;
      throw new ContinueAsNew({
        executionTimeoutMs,
        runTimeoutMs,
        taskTimeoutMs,
        retry,
        cronSchedule,
        priority,
        ...inheritFairness(next, spec),
      });
    })({ args, headers: {}, options: { ...options, workflowType, taskQueue } });
  };
}
