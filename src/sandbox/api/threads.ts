import { ambient } from '../../base/ambient';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { nameOf, type WithWorkflowArgs, type Workflow, type WorkflowResultType } from '../../model/definitions';
import { CancellationScope } from '../execution/cancellation-scope';
import { currentRun } from '../execution/context';
import type { LiveRun } from '../execution/live-run';
import { findThreadFunction, runThread } from '../execution/threads';

/** What `startThread()` gives. */
export interface ThreadHandle<Result> {
  /** Rejects with whatever failure ended the thread. */
  result(): Promise<Result>;
  /** Cancels the thread's scope, and nothing else of the run. */
  cancel(): void;
}

type OptionsFor<W extends Workflow> =
  Parameters<W> extends [any, ...any[]]
    ? [options: WithWorkflowArgs<W, object>]
    : [options?: WithWorkflowArgs<W, object>];

/** One thread for `executeThreads()`: a function or its exported name, and its arguments. */
export interface ThreadRequest {
  workflow: Workflow | string;
  args?: readonly unknown[];
}

type ResultOf<Request extends ThreadRequest> = Request['workflow'] extends Workflow
  ? WorkflowResultType<Request['workflow']>
  : any;

const checkOptions = knownOptions('A thread', ['args']);

/**
 * Runs a further workflow function inside this run, with the same id, history and entity. Its failure does not fail
 * the run, and a run whose main function has returned waits for it. A name is one that the workflow code exports.
 */
export function startThread<W extends Workflow>(
  workflow: W | string,
  ...[options]: OptionsFor<W>
): ThreadHandle<WorkflowResultType<W>> {
  return prepare(currentRun('startThread()'), workflow, options)();
}

/** Starts a thread, and resolves to its result. */
export async function executeThread<W extends Workflow>(
  workflow: W | string,
  ...[options]: OptionsFor<W>
): Promise<WorkflowResultType<W>> {
  return prepare(currentRun('executeThread()'), workflow, options)().result();
}

/**
 * Starts a thread for each key, waits for all to end, and resolves to their results by key. If any failed, it rejects
 * with the failure of the first such key.
 */
export async function executeThreads<Requests extends Record<string, ThreadRequest>>(
  requests: Requests,
): Promise<{ [Key in keyof Requests]: ResultOf<Requests[Key]> }> {
  const run = currentRun('executeThreads()');
  const starts = Object.values(requests).map(({ workflow, ...options }) => prepare(run, workflow, options));
  const outcomes = await Promise.allSettled(starts.map((start) => start().result()));
  const results = Object.keys(requests).map((key, index) => {
    const outcome = outcomes[index];
    if (outcome.status === 'rejected') throw outcome.reason;
    return [key, outcome.value];
  });
  return Object.fromEntries(results);
}

/** Checks a request, and gives the function that starts it, so that a faulty batch starts nothing. */
function prepare(
  run: LiveRun,
  workflow: Workflow | string,
  options: Pick<ThreadRequest, 'args'> = {},
): () => ThreadHandle<any> {
  run.checkWritable();
  checkOptions(options);
  const { args = [] } = options;
  if (!Array.isArray(args)) throw new TypeError(`args must be an array, but is ${show(args)}.`);
  const fn = typeof workflow === 'function' ? workflow : findThreadFunction(run, workflow);
  return () => {
    const scope = new CancellationScope();
    scope.update = undefined;
    const ended = ambient.run(scope, () => runThread(run, nameOf(workflow), fn, args));
    ended.catch(() => {});
    return { result: () => run.watch(ended), cancel: () => scope.cancel() };
  };
}
