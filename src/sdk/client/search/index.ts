export { InvalidQueryError } from '../../../search/tokens';
export type { BatchOptions, BatchProgress, BatchReport, BatchSignalOptions, BatchTerminateOptions } from './batch';
export type { SearchOptions } from '../../../search/options';
export type * from './types';
