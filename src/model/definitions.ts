import { markOf } from '../base/minified';

/** Any workflow function. */
export type Workflow = (...args: any[]) => Promise<any>;
/** What a workflow function resolves to. */
export type WorkflowResultType<W extends Workflow> = Awaited<ReturnType<W>>;

/** Adds `args` to `Options`. It is required if the workflow has a required parameter, and optional otherwise. */
export type WithWorkflowArgs<W extends Workflow, Options> = Options &
  (Parameters<W> extends [any, ...any[]] ? { args: Readonly<Parameters<W>> } : { args?: Readonly<Parameters<W>> });

/** Any activity function. */
export type ActivityFunction<Args extends any[] = any[], Result = any> = (...args: Args) => Promise<Result>;
/** Activities by name, with any arguments and results. */
export type UntypedActivities = Record<string, ActivityFunction>;

declare const argsType: unique symbol;
declare const resultType: unique symbol;

/** The name of a signal, with the types of its arguments. `defineSignal()` makes one. */
export interface SignalDefinition<Args extends any[] = [], Name extends string = string> {
  type: 'signal';
  name: Name;
  [argsType]: Args;
}

/** The name of a query, with the types of its answer and arguments. `defineQuery()` makes one. */
export interface QueryDefinition<Result, Args extends any[] = [], Name extends string = string> {
  type: 'query';
  name: Name;
  [argsType]: Args;
  [resultType]: Result;
}

/** The name of an update, with the types of its result and arguments. `defineUpdate()` makes one. */
export interface UpdateDefinition<Result, Args extends any[] = [], Name extends string = string> {
  type: 'update';
  name: Name;
  [argsType]: Args;
  [resultType]: Result;
}

/** The name of a workflow type, signal, query or update, however the caller gave it. */
export function nameOf(named: string | { name: string }): string {
  return typeof named === 'string' ? named : named?.name;
}

/**
 * Guesses from a function's source text whether it has a `'use workflow'` or `'use step'` directive. The guess only
 * serves to refuse a function that is used in the wrong way: the bundler is what acts on directives.
 */
export function directiveOf(fn: Workflow): 'workflow' | 'step' | undefined {
  const mark = markOf(fn);
  if (mark === 'workflow' || mark === 'step') return mark;
  const found = /(?:\)|=>)\s*\{\s*(?:(?:\/\/.*\n|['"]use strict['"];?)\s*)*['"]use (workflow|step)['"]/.exec(
    String(fn),
  );
  return found?.[1] as 'workflow' | 'step' | undefined;
}
