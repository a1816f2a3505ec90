import type { Emitted } from '../model/topics';
import type { StoredFailure } from '../model/values';
import type { Command, EventOf, RunEvent } from './events';
import type { FeatureSpecFields } from './feature-records';
import type { Request } from './inputs';

// What the step cannot work out alone. It yields a question, and the driver resumes it with the answer.

/** The workflow's code threw, strayed from its history, or exceeded its budget. */
export interface CodeFailure {
  failure: StoredFailure;
  isRunaway?: boolean;
}

/** The code computes for long, and must let other runs go first. Nothing that it has done in this turn counts. */
export interface CodeDeferred {
  isDeferred: true;
}

/** What the workflow's code did in one activation. Its payloads have been through the codecs. */
export interface Activation {
  commands: Command[];
  /** New values for the header's fields that features own. */
  header?: FeatureSpecFields;
  emitted?: Emitted[];
  failure?: undefined;
}

export type Question =
  /**
   * What does the feature that owns this request make of it? It may need codecs, which are asynchronous. For a
   * migration: how many events has this process replayed on the other code?
   */
  | { kind: 'prepare'; request: Request }
  /** Does another node have the workflow type that this one lacks? */
  | { kind: 'isHostedElsewhere'; workflowType: string }
  /** Has the node with this quarantine mark died? */
  | { kind: 'isNodeGone'; mark: string }
  /** Give the code the stored events that it has not seen, and then these new ones. What is the time afterwards? */
  | { kind: 'catchUp'; events: RunEvent[] }
  /** Run the code on the news that it has been given. */
  | { kind: 'activate'; activated: EventOf<'activated'> };

export interface Answers {
  prepare: unknown;
  isHostedElsewhere: boolean;
  isNodeGone: boolean;
  catchUp: { nowMs: number; failure?: undefined } | CodeFailure | CodeDeferred;
  activate: Activation | CodeFailure | CodeDeferred;
}

/** A part of the step that may ask questions before it returns a `T`. */
export type Asking<T> = Generator<Question, T, any>;
