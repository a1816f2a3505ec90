export { InvalidQueryError } from '../../../search/tokens';
export type * from './batch-types';
export type { ExportOptions } from './export';
export type { SearchOptions } from '../../../search/options';
export type * from './types';
