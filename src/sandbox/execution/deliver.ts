import { knownOptions } from '../../base/option-checks';
import type { EventOf, News, RunEvent } from '../../engine/events';
import { RESULT_SIGNAL } from '../../model/built-in';
import { intercept } from '../../model/interception';
import { Converter } from '../../payload/converter';
import { loadHeaders } from '../../payload/headers';
import { continueAfterMain, receiveResult } from './after-main';
import { Handlers } from './handlers';
import { interceptActivation } from './internals';
import type { LiveRun } from './live-run';

export type NewsEvent = Extract<RunEvent, News>;

const checkInterceptors = knownOptions("The result of a workflow module's interceptors()", [
  'inbound',
  'outbound',
  'internals',
]);

export const FAILURE_CLASSES = Symbol.for('jetmesh.failureExceptionTypes');

/**
 * Shows an activation's news to the code: what features want first, then signals and updates, then the rest in recorded
 * order, with local activities last. Nothing that awaits resumes before all of it is delivered. This order is part of
 * the stored format.
 */
export function deliver(run: LiveRun, news: NewsEvent[]): void {
  const isFirst = news[0]?.type === 'started';
  const { features } = run.host;
  for (const { beforeCode } of features) if (beforeCode) for (const event of news) beforeCode(run, event);
  const workflow = isFirst ? loadWorkflow(run) : undefined;
  if (run.internals) interceptActivation(run, news, show.bind(undefined, run, news, workflow));
  else show(run, news, workflow);
}

function show(run: LiveRun, news: NewsEvent[], workflow: WorkflowFunction | undefined): void {
  let messages = 0;
  for (const event of news) {
    if (event.type !== 'signaled' && event.type !== 'updateRequested') continue;
    messages++;
    if (event.type === 'updateRequested') receiveMessage(run, event);
    else receiveSignal(run, event);
  }
  for (const event of news) if (!isLocalResult(event)) resolve(run, event);
  for (const event of news) if (isLocalResult(event)) resolve(run, event);
  if (workflow) void execute(run, workflow, news[0] as EventOf<'started'>);
  if (messages < news.length) testEagerConditions(run);
}

function receiveSignal(run: LiveRun, signal: EventOf<'signaled'>): void {
  if (run.host.features.some((feature) => feature.takeSignal?.(run, signal))) return;
  if (signal.name.startsWith(`${RESULT_SIGNAL} `)) receiveResult(run, signal);
  else receiveMessage(run, signal);
}

/** An update that is not accepted leaves no history, so it must not let a condition through: replay would not. */
function receiveMessage(run: LiveRun, message: EventOf<'signaled' | 'updateRequested'>): void {
  const before = run.commands.length;
  run.part(Handlers).receive(message);
  if (message.type === 'signaled' || run.commands[before]?.type === 'updateAccepted') testEagerConditions(run);
}

/** As in Temporal, a condition sees what a handler does before its first `await`, even if the handler then undoes it. */
function testEagerConditions(run: LiveRun): void {
  try {
    for (const condition of run.conditions) if (condition.isEager && condition.test()) condition.resolve();
  } catch (error) {
    run.escape(error);
  }
}

function isLocalResult(event: NewsEvent): boolean {
  return event.type === 'activityClosed' && event.local === true;
}

function resolve(run: LiveRun, event: NewsEvent): void {
  switch (event.type) {
    case 'cancelRequested':
      return run.rootScope.cancel();
    case 'timerFired':
      return take(run.timers, event.seq)?.();
    case 'activityClosed':
      return take(run.activities, event.seq)?.(event);
    case 'childStarted':
      return run.children.get(event.seq)?.(event);
    case 'childRefused':
    case 'childClosed':
      return take(run.children, event.seq)?.(event);
    case 'externalResolved':
      return take(run.externals, event.seq)?.(event.found, event.refusal);
    case 'started':
    case 'signaled':
    case 'updateRequested':
      return;
    default:
      for (const feature of run.host.features) feature.deliver?.(run, event);
  }
}

function take<T>(waiting: Pick<Map<number, T>, 'get' | 'delete'>, seq: number): T | undefined {
  const callback = waiting.get(seq);
  waiting.delete(seq);
  return callback;
}

type WorkflowFunction = ((...args: unknown[]) => unknown) & { [FAILURE_CLASSES]?: LiveRun['failureClasses'] };

function loadWorkflow(run: LiveRun): WorkflowFunction {
  const { workflowType, taskQueue } = run.started.spec;
  const { workflows, interceptors, payloadConverter, failureConverter } = run.host.code.instantiate(workflowType);
  run.workflows = workflows;
  if (payloadConverter || failureConverter) {
    // The run uses its own copies of the converters, so that revived objects are instances of the run's own classes.
    run.converter = new Converter({
      payloadConverter: payloadConverter ?? run.converter.payloadConverter,
      failureConverter: failureConverter ?? run.converter.failureConverter,
    });
  }
  for (const create of interceptors ?? []) {
    const created = create();
    checkInterceptors(created);
    const { inbound = [], outbound = [], internals = [] } = created;
    run.inbound.push(...inbound);
    run.outbound.push(...outbound);
    if (internals.length > 0) (run.internals ??= []).push(...internals);
  }

  const named = Object.hasOwn(workflows, workflowType) ? workflows[workflowType] : undefined;
  const workflow = typeof named === 'function' ? named : workflows.default;
  if (typeof workflow === 'function') return workflow as WorkflowFunction;
  const known = Object.keys(workflows).filter((name) => typeof workflows[name] === 'function');
  throw new TypeError(
    `No worker on task queue "${taskQueue}" has the workflow type "${workflowType}"; this one has ` +
      `${known.join(', ') || 'none'}. The run will go on when a worker that exports it joins.`,
  );
}

async function execute(run: LiveRun, workflow: WorkflowFunction, { spec }: EventOf<'started'>): Promise<void> {
  run.failureClasses = workflow[FAILURE_CLASSES] ?? run.failureClasses;
  try {
    if (spec.openUntilMs !== undefined) return continueAfterMain(run, run.published!.result);
    const input = { args: run.converter.fromStoredList(spec.args), headers: loadHeaders(spec.headers) };
    const result = await intercept(run.inbound, 'execute', ({ args }) => workflow(...args) as Promise<unknown>)(input);
    const stored = run.converter.toStored(result, 'result');
    if (run.openThreads > 0 || run.keepOpenMs !== undefined) continueAfterMain(run, stored);
    else run.finish({ status: 'COMPLETED', result: stored });
  } catch (error) {
    run.escape(error);
  }
}
