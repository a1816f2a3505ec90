// The HTTP API of a mesh, and tokens that open a part of it to a browser.
export { createHttpApi, type HttpApi } from './mount';
export type { HttpApiOptions } from './options';
export type { HttpRole, HttpUser, NamedToken } from './roles';
export { toSegment } from './segment';
export {
  createDeadLetterToken,
  createListToken,
  createRunToken,
  createTaskQueueToken,
  type DeadLetterTokenOptions,
  type RunTokenOptions,
  type ScopedTokenOptions,
} from './tokens';
export type * from './types';
