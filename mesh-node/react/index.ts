'use client';
// React hooks over the HTTP API. They run in a browser, so nothing here imports the engine or Node.
export { HttpApiError } from './errors';
export type { ApiAccess } from './session';
export { type DeadLettersOptions, type DeadLettersState, useDeadLetters } from './use-dead-letters';
export type { LiveState } from './use-live';
export { type RunOptions, type RunState, useRun } from './use-run';
export {
  type RunCountOptions,
  type RunCountState,
  type RunListOptions,
  type RunListState,
  useRunCount,
  useRunList,
} from './use-run-list';
export { type RunStreamOptions, type RunStreamState, useRunStream } from './use-run-stream';
