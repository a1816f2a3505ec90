// Starts and steers workflows. It follows the interface of Temporal's `@temporalio/client`.
export * from '../common/shared';
export type { DeadLetterKind } from '../../model/dead-letter-kinds';
export type { EscalationDetails, HookKind } from '../../engine/feature-records';
export type { EscalationStatus } from '../../features/hooks/escalation-spec';
export { HookNotFoundError, MailboxFullError } from '../../features/hooks/errors';
export { HandlerUnfinishedPolicy } from '../../engine/options/child-options';
export type { DataConverter } from '../../payload/converter';
export { natsPermissions, type PermissionOptions, type RolePermissions } from './permissions';
export type * from '../../quorum/types';
export { ActivationRefusedError } from '../../quorum/versions';
export type { TlsOptions as TLSConfig } from '../../storage/nats/options';
export type { AuditVia } from '../../storage/audit/records';
export type { AuditClient, AuditEntry, AuditFilter, AuditPage, AuditStatus } from './audit';
export { Client } from './client';
export * from './completion';
export type { ClientInterceptors, ClientOptions, ClientPlugin } from './options';
export { Connection, type Connection as ConnectionLike, type ConnectionOptions } from '../../access/connection';
export type { AwaitableList, PageOptions } from '../../access/paging';
export type {
  DeadLetter,
  DeadLetterClient,
  DeadLetterFilter,
  DeadLetterPage,
  ListDeadLettersOptions,
} from './dead-letters';
export type { History, PendingActivity, WorkflowExecutionInfo, WorkflowExecutionStatusName } from './describe';
export {
  isGrpcCancelledError,
  isGrpcDeadlineError,
  isGrpcServiceError,
  QueryNotRegisteredError,
  QueryRejectedError,
  ServiceError,
  WorkflowContinuedAsNewError,
  WorkflowFailedError,
  WorkflowUpdateFailedError,
  WorkflowUpdateRPCTimeoutOrCancelledError,
} from '../../access/errors';
export { type EscalationFilter, EscalationNotFoundError } from '../../features/hooks/client/escalation-search';
export {
  type Escalation,
  type EscalationClient,
  EscalationConflictError,
  type EscalationPage,
  type ListEscalationsOptions,
} from '../../features/hooks/client/escalations';
export type { HookClient, HookDescription, PendingHook, ResumeOptions } from '../../features/hooks/client/hooks';
export type { ClosedRunEvent } from '../../features/closed-runs/event';
export type { ClosedRunsOptions } from '../../features/closed-runs/switch';
export type { EntityOptions } from '../../engine/options/workflow-options';
export type { EntityPath } from '../../features/entities/document';
export type { EntityCondition, EntityOperators } from '../../features/entities/search/conditions';
export type {
  EntityClient,
  EntityFilter,
  EntityPage,
  FindEntitiesOptions,
} from '../../features/entities/client/entities';
export type { EntityDescription } from '../../features/entities/client/access';
export type * from './erasure/types';
export type { EventClient, MeshEvent, SubscribeOptions } from './events';
export type * from './interceptors';
export type { NamespaceChanges, NamespaceClient, NamespaceDescription } from './namespace';
export type { PauseOptions } from './operator-pause';
export type * from './pending-activities';
export { QueryRejectCondition } from './query';
export type { QuorumClient } from './quorum';
export type { WorkflowExecutionDescription } from './raw-description';
export type { Migration, WorkflowMigrateOptions } from './migrate';
export type { BatchMigrateOptions, BatchResetOptions } from './search/batch-migrations';
export type { WorkflowResetOptions } from './reset';
export * from './schedules';
export * from './search';
export type { RepairFinding, RepairProblem } from '../../access/repair/findings';
export type { RepairOptions, RepairReport } from '../../access/repair/repair';
export { getRun, type GetRunOptions, start, type StartOptions } from './start';
export { TaskQueueInUseError, TaskQueueNotFoundError } from '../../access/errors';
export type { TaskQueueClient, TaskQueueInfo, TaskQueuePage } from './task-queues';
export type * from './types';
export { WithStartWorkflowOperation } from './update-with-start';
export { WorkflowUpdateStage } from './updates';
export { WorkflowClient, type WorkflowClientOptions } from './workflow-client';
export type { StreamChunk, StreamEntry, StreamPosition, StreamRetry } from '../../features/streams/chunks';
export type { GetReadableOptions } from '../../features/streams/get-readable';
export type { ReadStreamOptions } from '../../features/streams/read-stream';
export { type TriggerClient, TriggerExistsError, type TriggerPage } from '../../features/triggers/client';
export { TriggerNotFoundError } from '../../features/triggers/records';
export type { TriggerOptions } from '../../features/triggers/spec';
export type { TriggerDescription } from '../../features/triggers/status';
export type { DoctorOptions } from '../../doctor/doctor';
export type { DoctorCheck, DoctorFinding, DoctorReport } from '../../doctor/report';
export type { Stall, StallCause } from '../../model/stalls';
export type { Blocker } from './blockers';
