export type { PendingActivityClient } from './client';
export type * from './types';
