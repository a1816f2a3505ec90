// What every entry point exports, so that a program finds a failure class or a policy wherever it looks.
export type { Duration } from '../../base/duration';
export {
  CompleteAsyncError,
  DeterminismViolationError,
  IllegalStateError,
  NamespaceNotFoundError,
  PayloadConverterError,
  ValueError,
  WorkflowNotFoundError,
} from '../../base/errors';
export {
  ActivityFailure,
  ApplicationFailure,
  ApplicationFailureCategory,
  type ApplicationFailureOptions,
  CancelledFailure,
  ChildWorkflowFailure,
  ensureApplicationFailure,
  ensureTemporalFailure,
  findCause,
  isCancellation,
  RetryState,
  rootCause,
  ServerFailure,
  TemporalFailure,
  TerminatedFailure,
  TimeoutFailure,
  TimeoutType,
  WorkflowExecutionAlreadyStartedError,
} from '../../model/failures';
export type { Logger, LogLevel, LogMetadata } from '../../base/logger';
export type { RetryPolicy } from '../../model/retry';
export {
  defineSearchAttributeKey,
  type SearchAttributeKey,
  type SearchAttributePair,
  type SearchAttributes,
  SearchAttributeType,
  type SearchAttributeUpdatePair,
  type SearchAttributeValue,
  TypedSearchAttributes,
} from '../../model/search-attributes';
export { FatalError, RetryableError, type RetryableErrorOptions } from '../../model/step-errors';
export type { Payload, StoredFailure as ProtoFailure, WorkflowExecution } from '../../model/values';
export {
  ActivityCancellationType,
  type ActivityOptions,
  type LocalActivityOptions,
} from '../../engine/options/activity-options';
export type { Priority } from '../../engine/options/priority';
export type {
  ActivityFunction,
  QueryDefinition,
  SignalDefinition,
  UntypedActivities,
  UpdateDefinition,
  WithWorkflowArgs,
  Workflow,
  WorkflowResultType,
} from '../../model/definitions';
export type { Headers, Next } from '../../model/interception';
export {
  type CommonWorkflowOptions,
  WorkflowIdConflictPolicy,
  WorkflowIdReusePolicy,
} from '../../engine/options/workflow-options';
export { type ClassOptions, registerClass } from '../../payload/classes';
export { defaultPayloadConverter, type PayloadConverter } from '../../payload/payload-converter';
