import { createHash } from 'node:crypto';
import { ambient } from '../../base/ambient';
import { MAX_PAYLOAD_BYTES } from '../../base/limits';
import { messageOf } from '../../base/show';
import { directiveOf, type Workflow } from '../../model/definitions';
import type { DataConverter } from '../../payload/converter';
import { readTextFile } from '../../payload/text-file';
import type { WorkflowCode } from '../execution/host';
import type { WorkflowInterceptorsFactory } from '../execution/interceptors';
import { LiveRun, type RuntimeHost, type Sandbox } from '../execution/live-run';
import { RerunError } from '../execution/module-state';
import { bundleWorkflowCode } from './bundle';
import { loadBundle } from './load-bundle';

/** A bundle from `bundleWorkflowCode()`: its code, or the path of a file that holds that. */
export type WorkflowBundleOption = { code: string } | { codePath: string };

/** The ways to give a worker its workflow code. */
export interface WorkflowSources {
  /**
   * A TypeScript or JavaScript file, or a folder with an index file, whose exported functions are the workflow types.
   * It is bundled, each run gets module state of its own, and `Date`, `Math.random` and `setTimeout` are durable.
   */
  workflowsPath?: string;
  /** What `bundleWorkflowCode` made ahead of time. */
  workflowBundle?: WorkflowBundleOption;
  /** Functions that run as they are, by type. They share their module's state, and must use `now()` and `random()`. */
  workflows?: object;
  /** For the bundling of `workflowsPath`. They mean what they do in `BundleOptions`. */
  bundlerOptions?: { ignoreModules?: string[]; preloadModules?: string[] };
  /** It must be the same as the clients'. By default values are stored as MessagePack, with no codec. */
  dataConverter?: DataConverter;
  /** What wraps the calls into and out of the worker's code. */
  interceptors?: {
    /** Files that export `interceptors`, bundled with `workflowsPath`. */
    workflowModules?: string[];
    /** The same for in-process `workflows`. */
    workflow?: WorkflowInterceptorsFactory[];
  };
}

/** For a node that runs only deployed versions. */
export const NO_CODE: WorkflowCode = { instantiate: () => ({ workflows: {} }), mapStack: (stack) => stack };

export async function loadWorkflowCode(sources: WorkflowSources, sandbox: Sandbox): Promise<WorkflowCode | undefined> {
  const script = await readBundle(sources);
  const bundle = script === undefined ? undefined : loadBundle(script, sandbox);
  if (!sources.workflows) return bundle;
  const workflows: Record<string, unknown> = { ...sources.workflows };
  for (const [name, fn] of Object.entries(workflows)) {
    if (typeof fn !== 'function' || !directiveOf(fn as Workflow)) continue;
    throw new TypeError(
      `"${name}" has a directive, which only the bundler acts on. Give its file as workflowsPath, and not in workflows.`,
    );
  }
  const inProcess = { workflows, interceptors: sources.interceptors?.workflow };
  const texts = Object.values(workflows)
    .filter((value) => typeof value === 'function')
    .map(String);
  return {
    id: createHash('sha256')
      .update([bundle?.id, ...texts].join('\n'))
      .digest('hex')
      .slice(0, 12),
    instantiate(workflowType) {
      if (!bundle || Object.hasOwn(workflows, workflowType)) return inProcess;
      const bundled = bundle.instantiate(workflowType);
      return { ...bundled, workflows: { ...bundled.workflows, ...workflows } };
    },
    loadSteps: bundle?.loadSteps,
    explain: bundle?.explain,
    mapStack: (stack) => bundle?.mapStack(stack) ?? stack,
  };
}

export function readBundleFile(path: string): string {
  try {
    return readTextFile(path, MAX_PAYLOAD_BYTES);
  } catch (cause) {
    throw new Error(`The bundle ${path} is of no use: ${messageOf(cause)}.`, { cause });
  }
}

async function readBundle(sources: WorkflowSources): Promise<string | undefined> {
  const { workflowsPath, workflowBundle, dataConverter, interceptors, bundlerOptions } = sources;
  if (workflowBundle) return 'code' in workflowBundle ? workflowBundle.code : readBundleFile(workflowBundle.codePath);
  if (workflowsPath === undefined) {
    if (!interceptors?.workflowModules?.length) return undefined;
    throw new TypeError(
      'interceptors.workflowModules needs workflowsPath. For in-process workflows, use interceptors.workflow.',
    );
  }
  const { code } = await bundleWorkflowCode({
    ...bundlerOptions,
    workflowsPath,
    workflowInterceptorModules: interceptors?.workflowModules,
    payloadConverterPath: dataConverter?.payloadConverterPath,
    failureConverterPath: dataConverter?.failureConverterPath,
  });
  return code;
}

/** Evaluates the code once, in a dummy run, so that a broken module is found before any run needs it. */
export function listWorkflowTypes(host: RuntimeHost, taskQueue: string): string[] {
  const run = LiveRun.probe(host, taskQueue);
  try {
    const { workflows } = ambient.run(run.rootScope, () => host.code.instantiate(''));
    // The code may have caught the error.
    run.moduleState?.check();
    return Object.keys(workflows).filter((name) => typeof workflows[name] === 'function');
  } catch (error) {
    if (run.bug?.error instanceof RerunError) return listWorkflowTypes(host, taskQueue);
    if (error instanceof Error && error.stack) error.stack = host.code.mapStack(error.stack);
    throw new Error(`The workflow code throws as it loads: ${messageOf(error)}`, { cause: error });
  }
}
