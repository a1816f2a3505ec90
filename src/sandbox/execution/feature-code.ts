import type { FeatureRules } from '../../engine/draft';
import type { EventOf, RunEvent } from '../../engine/events';
import type { FeatureCommand, FeatureNews, FeatureSpecFields } from '../../engine/feature-records';

/**
 * What a feature adds to the running of workflow code. The order in which news reaches the code is part of the stored
 * format, so each kind of news has its place below. Use the alias `SandboxFeature`.
 */
export interface FeatureCode<LiveRun> extends FeatureRules {
  /** Sees an activation's news before any of the workflow's code runs. */
  beforeCode?(run: LiveRun, news: RunEvent): void;
  /** Takes a signal in place of the workflow's handlers, and then returns true. */
  takeSignal?(run: LiveRun, signal: EventOf<'signaled'>): boolean;
  /** Sees news of the features' own types, in its order among timers and activity results. */
  deliver?(run: LiveRun, news: FeatureNews): void;
  /** Whether the code waits for something of the feature's. */
  isWaiting?(run: LiveRun): boolean;
  /** Called at the end of the activation that closes the run. */
  beforeClose?(run: LiveRun): void;
  /** New values for the header, if the code has changed them since the last call. */
  takeHeaderChanges?(run: LiveRun): FeatureSpecFields | undefined;
  /** Names one of the feature's commands in words. Replay compares these names, and skips a command with none. */
  describeCommand?(command: FeatureCommand): string | undefined;
}
