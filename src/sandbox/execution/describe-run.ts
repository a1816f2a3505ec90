import type { Clock } from '../../base/clock';
import type { EventOf } from '../../engine/events';
import { describePriority } from '../../engine/options/priority';
import type { TemporalFailure } from '../../model/failures';
import { describeRetryPolicy } from '../../model/retry';
import { loadSearchAttributes } from '../../model/search-attributes';
import type { StoredPayloadMap, StoredSearchAttributes, WorkflowExecution } from '../../model/values';
import type { Converter } from '../../payload/converter';
import type { UnsafeRandomSource, UnsafeWorkflowInfo, WorkflowInfo } from './info';

const SUGGEST_NEW_RUN_AT_EVENTS = 10_000;
const SUGGEST_NEW_RUN_AT_BYTES = 32 * 1024 * 1024;

export const DEFAULT_TASK_TIMEOUT_MS = 5_000;

/** The part of a live run that `workflowInfo()` shows. */
interface DescribedRun extends WorkflowExecution {
  host: { namespace: string; clock: Clock };
  converter: Converter;
  started: EventOf<'started'>;
  activation: EventOf<'activated'>;
  memo?: StoredPayloadMap;
  searchAttributes?: StoredSearchAttributes;
  isReplaying: boolean;
  isFormat1: boolean;
}

export function describeLiveRun(run: DescribedRun): WorkflowInfo {
  const { spec, lineage, atMs } = run.started;
  const { parent, lastFailure, chainDeadlineMs } = lineage;
  const { historyLength, historySize } = run.activation;
  const { namespace, clock } = run.host;
  const empty = (): Record<string, never> | undefined => (run.isFormat1 ? undefined : {});
  return {
    workflowId: run.workflowId,
    runId: run.runId,
    workflowType: spec.workflowType,
    taskQueue: spec.taskQueue,
    namespace,
    firstExecutionRunId: lineage.chainId,
    originalExecutionRunId: run.started.seed,
    continuedFromExecutionRunId: lineage.previousRunId,
    parent: parent && { workflowId: parent.workflowId, runId: parent.runId, namespace },
    root: parent && { ...parent.root },
    attempt: lineage.attempt,
    startTime: new Date(lineage.chainStartedAtMs),
    runStartTime: new Date(atMs),
    memo: run.converter.fromStoredMap(run.memo) ?? empty(),
    ...loadSearchAttributes(run.searchAttributes),
    historyLength,
    historySize,
    continueAsNewSuggested: historyLength >= SUGGEST_NEW_RUN_AT_EVENTS || historySize >= SUGGEST_NEW_RUN_AT_BYTES,
    cronSchedule: spec.cronSchedule,
    lastResult: run.converter.fromStored(lineage.lastResult),
    lastFailure: lastFailure && (run.converter.fromFailure(lastFailure) as TemporalFailure),
    retryPolicy: spec.retry && describeRetryPolicy(spec.retry),
    executionTimeoutMs: spec.executionTimeoutMs,
    executionExpirationTime: chainDeadlineMs === undefined ? undefined : new Date(chainDeadlineMs),
    runTimeoutMs: spec.runTimeoutMs,
    taskTimeoutMs: spec.taskTimeoutMs ?? DEFAULT_TASK_TIMEOUT_MS,
    priority: describePriority(spec) ?? empty(),
    unsafe: unsafeInfo(run.isReplaying, clock),
  };
}

const UNSAFE_RANDOM: UnsafeRandomSource = Object.freeze({
  random: () => Math.random(),
  uuid4: () => crypto.randomUUID(),
  fillRandom(bytes: Uint8Array) {
    for (let index = 0; index < bytes.length; index++) bytes[index] = Math.random() * 256;
    return bytes;
  },
});

function unsafeInfo(isReplaying: boolean, clock: Clock): UnsafeWorkflowInfo {
  return { isReplaying, isReplayingHistoryEvents: isReplaying, random: UNSAFE_RANDOM, now: () => clock.now() };
}
