// A child flow returns its input together with the fields that it set. These functions tell the two apart, so that
// input which is only passed through does not conflict with a field that a parallel branch sets.
import { isDeepStrictEqual } from 'node:util';
import type { State } from './state';

/**
 * Lists the fields that a child set to the value that they already had. Its parent could not otherwise tell them from
 * untouched input.
 */
const SET_AGAIN = '__jetmesh_setAgain';

export function toChildResult(input: State, fields: State): State {
  const setAgain = Object.keys(fields).filter((key) => has(input, key, fields[key]));
  return { ...input, ...fields, ...(setAgain.length > 0 && { [SET_AGAIN]: setAgain }) };
}

export function lastStateOf({ [SET_AGAIN]: _setAgain, ...state }: State): State {
  return state;
}

/** The fields that a child set, and those of its input that its parent's state lacks. */
export function fieldsOfChild(result: State, input: State, parentState: State): State {
  const setAgain = new Set(result[SET_AGAIN] as string[] | undefined);
  const isNew = ([key, value]: [string, unknown]): boolean =>
    setAgain.has(key) || !has(input, key, value) || !has(parentState, key, value);
  return Object.fromEntries(Object.entries(lastStateOf(result)).filter(isNew));
}

function has(state: State, key: string, value: unknown): boolean {
  return Object.hasOwn(state, key) && isDeepStrictEqual(state[key], value);
}
