// Starts and steers workflows. It follows the interface of Temporal's `@temporalio/client`.
export * from '../common/shared';
export type { DataConverter } from '../payload/converter';
export { Client, type ClientInterceptors, type ClientOptions } from './client';
export { Connection, type ConnectionOptions } from './connection';
export type { DeadLetter, DeadLetterClient, DeadLetterFilter } from './dead-letters';
export type {
  History,
  PendingActivity,
  WorkflowExecutionDescription,
  WorkflowExecutionInfo,
  WorkflowExecutionStatusName,
} from './describe';
export {
  QueryNotRegisteredError,
  QueryRejectedError,
  ServiceError,
  WorkflowContinuedAsNewError,
  WorkflowFailedError,
  WorkflowUpdateFailedError,
} from './errors';
export type * from './interceptors';
export { QueryRejectCondition } from './query';
export type * from './types';
export { WorkflowUpdateStage } from './updates';
export { WorkflowClient, type WorkflowClientOptions } from './workflow-client';
