import type { StoredRetryPolicy } from '../model/retry';
import type { ActivityChanges, ActivitySelector, ActivitySettings } from './events';
import { LANE_READER } from './lanes';
import { type Ranges, rangesHave } from './ranges';

// What an operator has asked of a run's pending activities is kept in the run's header, as a short list of rules. A
// worker reads that header before any attempt but a fresh first one, and so works out for itself what holds for its
// task. One rule covers any number of activities, and a run that no operator has touched has none.

/** One command of an operator, as it stays in force. */
export interface Override extends ActivitySelector {
  /** `resumeRun` ends the pause of the whole run, and leaves those of single activities. */
  action: 'pause' | 'resume' | 'resumeRun' | 'retry' | 'update';
  changes?: ActivityChanges;
  /** Higher for a later command, for as long as any activity that an earlier one concerned is open. */
  version: number;
  atMs: number;
  /** Activities that are scheduled after the command are not covered. */
  upToSeq: number;
}

/** An operator has paused the run. This has nothing to do with the pause that a bug in its code causes. */
export interface OperatorPause {
  /** As for an override. */
  version: number;
  sinceMs: number;
  identity?: string;
  reason?: string;
}

/** The part of a run's header that operators set. */
export interface OperatorFields {
  /** Oldest first. */
  overrides?: Override[];
  operatorPause?: OperatorPause;
}

/** What the overrides of a run come to for one activity, besides its changed settings. */
export interface Overridden {
  /** Of the latest command that concerns the activity. It never falls while the activity is open. */
  version: number;
  /** Set while no attempt may begin, because the activity or its run is paused. */
  pausedAtMs?: number;
  /** The activity is paused by itself, whether or not its run is. */
  isPaused?: true;
  /** Its timeouts or its retry policy have been changed. */
  isUpdated?: true;
  resumedAtMs?: number;
  /** The latest command to retry now. */
  retry?: Pick<Override, 'version' | 'atMs'>;
  /** The latest change to the retry policy. */
  policy?: Pick<Override, 'version' | 'atMs'>;
}

interface Named {
  seq: number;
  activityType: string;
  activityId?: string;
}

/** The activity that holds a session open is the engine's own. It is paused only with its run. */
export function canBeSteered({ activityType }: Named): boolean {
  return activityType !== LANE_READER;
}

export function nextVersion({ overrides, operatorPause }: OperatorFields): number {
  return Math.max(overrides?.at(-1)?.version ?? 0, operatorPause?.version ?? 0) + 1;
}

export function isSelected(selector: ActivitySelector, { seq, activityType, activityId }: Named): boolean {
  const id = activityId ?? String(seq);
  return (
    (selector.onlySeq ?? seq) === seq &&
    (selector.activityType ?? activityType) === activityType &&
    (selector.activityId ?? id) === id
  );
}

/** Undefined if no command concerns the activity. `settings` may have some of the changes already. */
export function resolveOverrides(
  { overrides, operatorPause }: OperatorFields,
  activity: Named & { settings: ActivitySettings },
): { overridden: Overridden; settings: ActivitySettings } | undefined {
  if (!overrides && !operatorPause) return undefined;
  const overridden: Overridden = { version: 0 };
  let { settings } = activity;
  for (const override of overrides ?? []) {
    if (activity.seq > override.upToSeq || !isSelected(override, activity)) continue;
    const { action, version, atMs, changes } = override;
    if (action !== 'resumeRun' && !canBeSteered(activity)) continue;
    overridden.version = version;
    if (action === 'pause') Object.assign(overridden, { isPaused: true, pausedAtMs: atMs });
    if (action === 'resume') overridden.isPaused = overridden.pausedAtMs = undefined;
    if (action === 'resume' || action === 'resumeRun') overridden.resumedAtMs = atMs;
    if (action === 'retry') overridden.retry = { version, atMs };
    if (changes) settings = withChanges(settings, changes);
    if (changes) overridden.isUpdated = true;
    if (changes?.retry) overridden.policy = { version, atMs };
  }
  if (operatorPause) {
    overridden.version = Math.max(overridden.version, operatorPause.version);
    overridden.pausedAtMs ??= operatorPause.sinceMs;
  }
  return overridden.version > 0 ? { overridden, settings } : undefined;
}

function withChanges(settings: ActivitySettings, { retry, ...timeouts }: ActivityChanges): ActivitySettings {
  const changed = { ...settings, ...timeouts };
  if (retry) changed.retry = mergePolicy(settings.retry ?? {}, retry);
  return changed;
}

/** A policy has either a list of waits or a curve, so setting one removes the other. */
function mergePolicy(policy: StoredRetryPolicy, changes: StoredRetryPolicy): StoredRetryPolicy {
  const merged = { ...policy, ...changes };
  const curve = ['initialIntervalMs', 'backoffCoefficient', 'maximumIntervalMs'] as const;
  if (changes.backoffMs) for (const name of curve) delete merged[name];
  else if (curve.some((name) => name in changes)) delete merged.backoffMs;
  if (merged.maximumAttempts === 0) delete merged.maximumAttempts;
  return merged;
}

/** The list with `added` at its end, less what that replaces, and what concerns no open activity any more. */
export function addOverride(overrides: Override[] = [], added: Override, open: Ranges): Override[] {
  const isNeeded = (old: Override): boolean =>
    old.upToSeq >= open[0] && (old.onlySeq === undefined || rangesHave(open, old.onlySeq)) && !replaces(added, old);
  return [...overrides.filter(isNeeded), added];
}

function replaces(added: Override, old: Override): boolean {
  const names = ['onlySeq', 'activityType', 'activityId'] as const;
  if (names.some((name) => added[name] !== undefined && added[name] !== old[name])) return false;
  if (added.action === 'pause' || added.action === 'resume') return old.action === 'pause' || old.action === 'resume';
  const fields = fieldsOf(added.changes);
  return added.action === old.action && fieldsOf(old.changes).every((field) => fields.includes(field));
}

function fieldsOf({ retry, ...timeouts }: ActivityChanges = {}): string[] {
  return [...Object.keys(timeouts), ...Object.keys(retry ?? {})];
}
