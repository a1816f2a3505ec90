import { fileURLToPath } from 'node:url';
import type { CircuitBreaker } from '../../sdk/activity';
import type { RoleFunctions, UserFunction } from './functions';
import type { Plan } from './plan';
import { show } from './show';
import type { State } from './state';
import type { FlowOptions, StepOptions } from './types';

/** A global symbol, so that the CLI recognises the flows of a project that has its own copy of this package. */
export const DEFINITION = Symbol.for('jetmesh.flow');

const MAX_ID_BYTES = 1_000;

export interface StepCode extends Pick<StepOptions<State>, 'runWhen' | 'onStart' | 'onSkip'> {
  run: UserFunction;
  /** The activity type, if the step is a `defineActivity()` function, which keeps its own type. */
  declaredType?: string;
  breaker?: CircuitBreaker;
}

/** The code behind one node of a plan. */
export interface NodeCode {
  name: string;
  location: string;
  functions: RoleFunctions;
  step?: StepCode;
  child?: Definition;
}

export interface Definition {
  plan: Plan;
  location: string;
  options: FlowOptions<State>;
  functions: RoleFunctions;
  parts: NodeCode[];
}

export function definitionOf(value: unknown): Definition | undefined {
  return typeof value === 'function' ? (value as { [DEFINITION]?: Definition })[DEFINITION] : undefined;
}

export function keyedId({ plan, options }: Definition, input: State): string | undefined {
  if (!options.key) return undefined;
  const key = options.key(input);
  // The id is checked before it is recorded. A recorded child id that the engine refuses would pause the parent for
  // good.
  const maxBytes = MAX_ID_BYTES - Buffer.byteLength(`${plan.flow}:`);
  if (typeof key === 'string' && key !== '' && key.isWellFormed() && Buffer.byteLength(key) <= maxBytes)
    return `${plan.flow}:${key}`;
  throw new TypeError(
    `The key of flow "${plan.flow}" must be well-formed text of 1 to ${maxBytes} bytes, but is ${show(key)}.`,
  );
}

/** The file, line and column from which `callee` was called. */
export function callerOf(callee: UserFunction): string {
  const holder = { stack: '' };
  Error.captureStackTrace(holder, callee);
  const frame = String(holder.stack).split('\n')[1] ?? '';
  const place = /^\s*at (?:.*? \((.*)\)|(.*))$/.exec(frame);
  const location = place?.[1] ?? place?.[2] ?? 'an unknown place';
  return location.startsWith('file:') ? fileURLToPath(location) : location;
}
