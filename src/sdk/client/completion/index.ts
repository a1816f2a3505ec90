export { AsyncCompletionClient, type AsyncCompletionClientOptions } from './completion-client';
export * from './errors';
export type { FullActivityId } from './locate';
