// Runs workflows and activities. It follows the interface of Temporal's `@temporalio/worker`.
export {
  Connection as NativeConnection,
  type ConnectionOptions as NativeConnectionOptions,
} from '../../access/connection';
export { DeterminismViolationError, IllegalStateError } from '../../base/errors';
export type { Headers, Next } from '../../model/interception';
export type { Logger, LogLevel, LogMetadata } from '../../base/logger';
export type { DataConverter } from '../../payload/converter';
export { defaultPayloadConverter } from '../../payload/payload-converter';
export type { InjectedSinkFunction } from '../../sandbox/execution/host';
export type { TlsOptions as TLSConfig } from '../../storage/nats/options';
export type * from '../../node/activities/interceptors';
export { type BundleOptions, bundleWorkflowCode, type WorkflowBundleWithSourceMap } from '../../sandbox/bundler/bundle';
export type { WorkflowBundleOption as WorkflowBundle, WorkflowBundleOption } from '../../sandbox/bundler/workflow-code';
export { startDebugReplayer } from './debug-replayer';
export type { IsolatedActivitiesOptions } from './isolated/options';
export { DefaultLogger, type LogEntry } from './logger';
export type { MetricsOptions, TelemetryOptions } from '../../node/metrics/options';
export type { ActivityInterceptorsFactory, InjectedSinks, NamespaceOptions, WorkerInterceptors } from './options';
export { ReplayError, type ReplayHistoriesIterable, type ReplayResult } from './replayer';
export { makeTelemetryFilterString, Runtime, type RuntimeOptions } from './runtime';
export type { PollerState, State, WorkerStatus } from './status';
export {
  GracefulShutdownPeriodExpiredError,
  type ReplayWorkerOptions,
  Worker,
  type WorkerOptions,
  type WorkerPlugin,
} from './worker';
export type { Stall, StallCause } from '../../model/stalls';
