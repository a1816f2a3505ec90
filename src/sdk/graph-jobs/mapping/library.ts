import type { Workspace } from './values';

export type PipeFunction = (this: Workspace, ...args: any[]) => unknown;

/** The functions of one domain of pipes, such as `math`, by name. */
export type Library = Record<string, PipeFunction> & ThisType<Workspace>;
