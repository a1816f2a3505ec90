// The API of workflow code. It follows the interface of Temporal's `@temporalio/workflow`.
/** Node's own class, which carries a value through a workflow's asynchronous calls. */
export { AsyncLocalStorage } from 'node:async_hooks';
export * from '../common/shared';
export type { EscalationDetails } from '../../engine/feature-records';
export type { StreamWriter } from '../../features/streams/chunks';
export type { WebhookResponse } from '../../features/hooks/webhook-messages';
export { CancellationScope, type CancellationScopeOptions } from '../../sandbox/execution/cancellation-scope';
export { ContinueAsNew } from '../../sandbox/execution/continue-as-new';
export type {
  ParentWorkflowInfo,
  UnsafeRandomSource,
  UnsafeWorkflowInfo,
  WorkflowInfo,
} from '../../sandbox/execution/info';
export type * from '../../sandbox/execution/interceptors';
export {
  ChildWorkflowCancellationType,
  type ChildWorkflowOptions,
  type ContinueAsNewOptions,
  HandlerUnfinishedPolicy,
  ParentClosePolicy,
} from '../../engine/options/child-options';
export {
  type ActivityInterfaceFor,
  type LocalActivityInterfaceFor,
  proxyActivities,
  proxyLocalActivities,
  scheduleActivity,
  scheduleLocalActivity,
} from '../../sandbox/api/activities';
export { type ChildWorkflowHandle, executeChild, startChild } from '../../sandbox/api/children';
export { condition } from '../../sandbox/api/conditions';
export { continueAsNew, makeContinueAsNewFunc } from '../../sandbox/api/continue-as-new';
export { fileDeadLetter } from '../../sandbox/api/dead-letter';
export { emit } from '../../sandbox/api/emit';
export { type Entity, entity } from '../../features/entities/workflow';
export type { EntityOptions } from '../../engine/options/workflow-options';
export type { EntityPath } from '../../features/entities/document';
export { type ExternalWorkflowHandle, getExternalWorkflowHandle } from '../../sandbox/api/external';
export { fetch } from '../../sandbox/api/fetch';
export type { Hook } from '../../features/hooks/workflow/hook';
export {
  createHook,
  escalate,
  type EscalateOptions,
  type HookOptions,
  resumeHook,
  waitFor,
} from '../../features/hooks/workflow/hooks';
export * from '../../sandbox/api/info';
export { keepOpen, publishResult } from '../../sandbox/api/lifetime';
export { listWorkflowIds } from '../../sandbox/api/list';
export * from '../../sandbox/api/log';
export * from '../../sandbox/api/markers';
export * from '../../sandbox/api/messages';
export { metricMeter } from '../../sandbox/api/metrics';
export * from '../../sandbox/api/random-streams';
export { Saga } from '../../sandbox/api/saga';
export { type SessionOptions, withSession } from '../../features/sessions/with-session';
export { getStream } from '../../features/streams/get-stream';
export { getWritable } from '../../features/streams/get-writable';
export {
  executeThread,
  executeThreads,
  startThread,
  type ThreadHandle,
  type ThreadRequest,
} from '../../sandbox/api/threads';
export * from '../../sandbox/api/time';
export { trace } from '../../sandbox/api/trace';
export {
  createWebhook,
  type Webhook,
  type WebhookOptions,
  type WebhookRequest,
} from '../../features/hooks/workflow/webhook';
