import type { Clock, Random } from '../../base/clock';
import type { Logger } from '../../base/logger';
import type { RecordMetric } from '../../model/metric-meter';
import type { Converter } from '../../payload/converter';
import type { FailureConverter } from '../../payload/failure-converter';
import type { PayloadConverter } from '../../payload/payload-converter';
import type { FeatureCode } from './feature-code';
import type { WorkflowInfo } from './info';
import type { WorkflowInterceptorsFactory } from './interceptors';
import type { Tracer } from './tracer';

/** One run's own copy of the workflow code. */
export interface WorkflowModule {
  /** By type. `default` takes every other type. */
  workflows: Record<string, unknown>;
  interceptors?: WorkflowInterceptorsFactory[];
  payloadConverter?: PayloadConverter;
  failureConverter?: FailureConverter;
}

export interface WorkflowCode {
  /** Tells one build of the code from another. */
  readonly id?: string;
  /** Called once per run, within it. The state of a bundle's modules belongs to the run. */
  instantiate(workflowType: string): WorkflowModule;
  /** Evaluates the code's `"use step"` functions, once. */
  loadSteps?(): Promise<Map<string, (...args: unknown[]) => unknown>>;
  /** Rewrites a stack trace to point at users' source. */
  mapStack(stack: string): string;
  /** The cause and remedy of an error whose own message has neither, from its stack before that is mapped. */
  explain?(stack: string): string | undefined;
}

/** The worker's side of one sink function. It gets the run's info, and then the workflow's arguments. */
export interface InjectedSinkFunction<F extends (...args: any[]) => void = (...args: any[]) => void> {
  fn(info: WorkflowInfo, ...args: Parameters<F>): void | Promise<void>;
  /** Whether a replay calls it again. False by default. */
  callDuringReplay?: boolean;
}

/** The parts of jetmesh above the sandbox that workflow code can reach. Use the alias `Sandbox`. */
export interface SandboxParts<LiveRun> {
  readonly features: readonly FeatureCode<LiveRun>[];
  /** By name, what a bundle gets when it imports one of jetmesh's entries. */
  readonly hostModules: Record<string, unknown>;
  /** If false, runs share only the preloaded modules of a bundle. */
  readonly shareModules?: boolean;
}

/** What workflow code is run with. `LiveRun` is a parameter because that class holds this: use the alias `RuntimeHost`. */
export interface Host<LiveRun> extends SandboxParts<LiveRun> {
  readonly namespace: string;
  readonly code: WorkflowCode;
  /** Set if the code is a deployed version. */
  readonly version?: string;
  readonly converter: Converter;
  readonly clock: Clock;
  /** Real randomness, which only a `sideEffect()` may use. */
  readonly random: Random;
  /** The public URL of a node's HTTP server. */
  publicUrl?(): string | undefined;
  readonly logger: Logger;
  /** Unset while metrics are off. */
  readonly recordMetric?: RecordMetric;
  readonly tracer?: Tracer<LiveRun>;
  readonly sinks?: Record<string, Record<string, InjectedSinkFunction>>;
  /** By workflow type or `'*'`, the names of errors that fail a run instead of pausing it. */
  readonly failureErrorTypes?: Record<string, string[]>;
}
