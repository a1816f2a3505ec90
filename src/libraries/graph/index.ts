// Runs graphs written in YAML. It follows the manifest format and the client interface of HotMesh.
export { GraphApp, type GraphAppOptions, type PublishOptions } from './app';
export { JobError } from './errors';
export type { JobIds, JobStats } from './stats';
export type { JobCallback } from './subscriptions';
export type { GraphWorker, WorkerMetadata, WorkerRequest, WorkerResponse, WorkerRetry } from './workers';
export {
  type Diagram,
  type DiagramEdge,
  type DiagramFormat,
  type DiagramNode,
  renderDiagram,
} from '../../sdk/graph-jobs/diagram';
export type {
  ErrorData,
  InterruptOptions,
  JobDiagram,
  JobExport,
  JobMetadata,
  JobOutput,
  ReplyStatus,
} from '../../sdk/graph-jobs/job/protocol';
export type { StatsQuery } from '../../sdk/graph-jobs/job/stats';
export { ManifestError, type ManifestFault } from '../../sdk/graph-jobs/manifest/faults';
export { loadManifest, type ManifestOptions } from './load-manifest';
export type { Manifest } from '../../sdk/graph-jobs/manifest/model';
export { drawManifest } from '../../sdk/graph-jobs/manifest/picture';
