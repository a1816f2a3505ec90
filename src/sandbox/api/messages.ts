import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import { show } from '../../base/show';
import type { HandlerUnfinishedPolicy } from '../../engine/options/child-options';
import type { QueryDefinition, SignalDefinition, UpdateDefinition } from '../../model/definitions';
import { currentRun, currentScope } from '../execution/context';
import { type Handler, Handlers, type MessageKind } from '../execution/handlers';

export interface QueryHandlerOptions {
  description?: string;
}

export interface SignalHandlerOptions extends QueryHandlerOptions {
  unfinishedPolicy?: HandlerUnfinishedPolicy;
}

export interface UpdateHandlerOptions<Args extends any[]> extends SignalHandlerOptions {
  /** Runs first. If it throws, the update is rejected and leaves no history. */
  validator?: (...args: Args) => void;
}

const RESERVED = /^(__temporal_|__stack_trace$|__enhanced_stack_trace$)/;
const pickOptions = lenientOptions('setHandler()', ['description', 'unfinishedPolicy', 'validator']);

export function defineSignal<Args extends any[] = [], Name extends string = string>(
  name: Name,
): SignalDefinition<Args, Name> {
  return { type: 'signal', name } as SignalDefinition<Args, Name>;
}

export function defineQuery<Result, Args extends any[] = [], Name extends string = string>(
  name: Name,
): QueryDefinition<Result, Args, Name> {
  return { type: 'query', name } as QueryDefinition<Result, Args, Name>;
}

export function defineUpdate<Result, Args extends any[] = [], Name extends string = string>(
  name: Name,
): UpdateDefinition<Result, Args, Name> {
  return { type: 'update', name } as UpdateDefinition<Result, Args, Name>;
}

/** Gives the places at which a run's code waits. */
export const stackTraceQuery: QueryDefinition<string> = defineQuery('__stack_trace');

type HandlerList = { name: string; description?: string }[];

export interface WorkflowMetadata {
  definition: {
    type: string;
    queryDefinitions: HandlerList;
    signalDefinitions: HandlerList;
    updateDefinitions: HandlerList;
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
export function setHandler<Result, Args extends any[]>(
  definition: QueryDefinition<Result, Args>,
  handler: ((...args: Args) => Result) | undefined,
  options?: QueryHandlerOptions,
): void;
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

export function setDefaultQueryHandler(handler: ((name: string, ...args: any[]) => unknown) | undefined): void {
  set('query', undefined, handler);
}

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

export function currentUpdateInfo(): { id: string; name: string } | undefined {
  return currentScope('currentUpdateInfo()').update;
}
