import type { FeatureEffect } from './effects';
import type { Command, FeatureEventTypes, RunEvent } from './events';
import type { FeatureReport, FeatureSpecFields } from './feature-records';
import type { Head, Receipt, Run } from './head';
import type { Request } from './inputs';
import type { CommonWorkflowOptions } from './options/workflow-options';

/**
 * Everything that a feature can add to the engine's rules. Like those rules, it must be synchronous and do no I/O.
 * `Draft` and `Work` are parameters only because those classes call these rules: use the alias `FeatureRules`.
 */
export interface Rules<Draft, Work> extends FeatureEventTypes {
  /** The fields that a start gives to the run's header, and that each run passes to the next. */
  readonly specFields?: readonly (keyof FeatureSpecFields)[];
  /** Checks the feature's own options of a start, and returns the values of its `specFields`. */
  compileOptions?(options: CommonWorkflowOptions): FeatureSpecFields | undefined;

  /** Folds an event into what the run waits for. `run` is given if the event is new, so that the header can follow. */
  fold?(work: Work, event: RunEvent, run?: Run): void;
  /** Updates the header for a new event. Unlike `fold`, this is also called where the journal has not been read. */
  updateHeader?(run: Run, event: RunEvent): void;
  /** Completes a command that the code has just given, before it is recorded. */
  completeCommand?(run: Run, command: Command): void;

  /** Refuses a request that the engine would otherwise apply. */
  refuse?(head: Head, request: Request): Receipt['refused'];
  /** The feature's own kinds of request. `prepared` is the driver's answer to the question `prepare`. */
  readonly requests?: Record<string, (draft: Draft, request: any, prepared: any) => Receipt['answer']>;
  /** Applies a report of the feature's own kind, and then returns true. */
  applyReport?(draft: Draft, report: FeatureReport): boolean;
  /** By `seq`, what the feature has asked for the run and `externalResolved` has not answered yet. */
  openRequests?(work: Work): ReadonlyMap<number, { seq: number; atMs: number }> | undefined;

  /** Whether a run that closes now leaves the feature something to clean up. */
  needsCleanUp?(work: Work): boolean;
  /** The events that the next run begins with, after continue-as-new. */
  passOn?(work: Work, nowMs: number): RunEvent[];

  /** The form in which a reset gives a signal to the new run, if that differs from the original. */
  reapply?(signal: RunEvent): RunEvent | undefined;
  isReapplied?(signal: RunEvent): boolean;
  /** The form in which a reset copies an event from before the reset point, if that differs from the original. */
  copyForReset?(event: RunEvent): RunEvent | undefined;
  /** Called once a reset has copied the events. */
  afterReset?(draft: Draft): void;

  /** Effects that must be complete before any client or worker hears of the commit. */
  urgentEffects?(draft: Draft): FeatureEffect[] | undefined;
  /**
   * The effects that an open run's owner performs. `isResumed` is false in the first turn after a load, and the feature
   * must then return the effects of all its open work, not only of the new events.
   */
  effects?(draft: Draft, isResumed: boolean): FeatureEffect[] | undefined;
}
