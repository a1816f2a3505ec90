import type { Workspace } from './values';

export type PipeFunction = (this: Workspace, ...args: any[]) => unknown;

/** One group of pipe functions, by name: the group `math` holds the `add` of `{@math.add}`. */
export type Library = Record<string, PipeFunction> & ThisType<Workspace>;
