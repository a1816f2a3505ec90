import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import { show } from '../../base/show';
import type { HandlerUnfinishedPolicy } from '../../engine/options/child-options';
import type { QueryDefinition, SignalDefinition, UpdateDefinition } from '../../model/definitions';
import { currentRun, currentScope } from '../execution/context';
import { type Handler, Handlers, type MessageKind } from '../execution/handlers';

/** The options of `setHandler()` for a query. */
export interface QueryHandlerOptions {
  /** A note for people, which `workflowMetadataQuery` gives. */
  description?: string;
}

/** The options of `setHandler()` for a signal. */
export interface SignalHandlerOptions extends QueryHandlerOptions {
  /** `WARN_AND_ABANDON` by default. */
  unfinishedPolicy?: HandlerUnfinishedPolicy;
}

/** The options of `setHandler()` for an update. */
export interface UpdateHandlerOptions<Args extends any[]> extends SignalHandlerOptions {
  /** Runs first. If it throws, the update is rejected and leaves no history. */
  validator?: (...args: Args) => void;
}

const RESERVED = /^(__temporal_|__stack_trace$|__enhanced_stack_trace$)/;
const pickOptions = lenientOptions('setHandler()', ['description', 'unfinishedPolicy', 'validator']);

/**
 * Declares a signal: a message to a run that gets no answer. The workflow gives the result to `setHandler()`, and a
 * client to `handle.signal()`.
 *
 * @example export const confirm = defineSignal<[parcels: number]>('confirm');
 */
export function defineSignal<Args extends any[] = [], Name extends string = string>(
  name: Name,
): SignalDefinition<Args, Name> {
  return { type: 'signal', name } as SignalDefinition<Args, Name>;
}

/**
 * Declares a query: a question that reads a run's state. Its handler must be synchronous, and must change nothing.
 *
 * @example export const status = defineQuery<string>('status');
 */
export function defineQuery<Result, Args extends any[] = [], Name extends string = string>(
  name: Name,
): QueryDefinition<Result, Args, Name> {
  return { type: 'query', name } as QueryDefinition<Result, Args, Name>;
}

/**
 * Declares an update: a message that may change a run, and whose sender gets the handler's result or failure.
 *
 * @example export const addItem = defineUpdate<number, [sku: string]>('addItem');
 */
export function defineUpdate<Result, Args extends any[] = [], Name extends string = string>(
  name: Name,
): UpdateDefinition<Result, Args, Name> {
  return { type: 'update', name } as UpdateDefinition<Result, Args, Name>;
}

/** Gives the places at which a run's code waits. */
export const stackTraceQuery: QueryDefinition<string> = defineQuery('__stack_trace');

type HandlerList = { name: string; description?: string }[];

/** The answer to `workflowMetadataQuery`. */
export interface WorkflowMetadata {
  definition: {
    type: string;
    queryDefinitions: HandlerList;
    signalDefinitions: HandlerList;
    updateDefinitions: HandlerList;
    /** Set if `setDefaultSignalHandler()` takes the signals that are not listed. */
    hasDefaultSignalHandler?: true;
  };
  currentDetails: string;
}

/** Gives a run's handlers, and what `setCurrentDetails()` has said. */
export const workflowMetadataQuery: QueryDefinition<WorkflowMetadata> = defineQuery('__temporal_workflow_metadata');

/** Sets or, with `undefined`, removes a handler. Signals that came earlier are handled before this returns. */
export function setHandler<Args extends any[]>(
  definition: SignalDefinition<Args>,
  handler: ((...args: Args) => unknown) | undefined,
  options?: SignalHandlerOptions,
): void;
/** A query's handler must answer at once, and change nothing. */
export function setHandler<Result, Args extends any[]>(
  definition: QueryDefinition<Result, Args>,
  handler: ((...args: Args) => Result) | undefined,
  options?: QueryHandlerOptions,
): void;
/** An update's handler may wait, and its result or failure goes to the sender. */
export function setHandler<Result, Args extends any[]>(
  definition: UpdateDefinition<Result, Args>,
  handler: ((...args: Args) => Result | Promise<Result>) | undefined,
  options?: UpdateHandlerOptions<Args>,
): void;
export function setHandler(
  definition: { type: MessageKind; name: string },
  handle: Handler['handle'] | undefined,
  options: UpdateHandlerOptions<any[]> = {},
): void {
  if (!['signal', 'query', 'update'].includes(definition?.type)) {
    throw new TypeError(
      `setHandler() needs what defineSignal, defineQuery or defineUpdate gave, but got ${show(definition)}.`,
    );
  }
  const name = checkName(definition.name, `The name of a ${definition.type}`);
  if (RESERVED.test(name)) throw new TypeError(`The ${definition.type} name "${name}" is reserved. Choose another.`);
  set(definition.type, name, handle, pickOptions(options));
}

/** Takes every signal that has no handler of its own. */
export function setDefaultSignalHandler(handler: ((name: string, ...args: any[]) => unknown) | undefined): void {
  set('signal', undefined, handler);
}

/** Answers every query that has no handler of its own. */
export function setDefaultQueryHandler(handler: ((name: string, ...args: any[]) => unknown) | undefined): void {
  set('query', undefined, handler);
}

/** Takes every update that has no handler of its own. */
export function setDefaultUpdateHandler(handler: ((name: string, ...args: any[]) => unknown) | undefined): void {
  set('update', undefined, handler);
}

function set(kind: MessageKind, name: string | undefined, handle: Handler['handle'] | undefined, options = {}): void {
  if (handle !== undefined && typeof handle !== 'function') {
    throw new TypeError(`A ${kind} handler must be a function or undefined, but is ${show(handle)}.`);
  }
  const run = currentRun('setHandler()');
  run.checkWritable();
  run.part(Handlers).set(kind, name, handle && { ...options, handle });
}

/** Whether no signal or update handler is in progress. Await `condition(allHandlersFinished)` before returning. */
export function allHandlersFinished(): boolean {
  return currentRun('allHandlersFinished()').part(Handlers).allFinished;
}

/** The update whose handler the caller is part of, or undefined elsewhere. */
export function currentUpdateInfo(): { id: string; name: string } | undefined {
  return currentScope('currentUpdateInfo()').update;
}
