// The compact encoding of format 2, for the records that every step writes. In MessagePack, field names, ids and times
// made up two thirds of them. docs/format.md describes it. Once released, the lists below may change only with a new
// format, since an older reader would not know a new code.

/** A value begins with one of these. Those below `SHORT_TEXT` are the whole numbers 0 to 127. */
export const enum Tag {
  /** Plus a length below 32, and then that many ASCII characters. */
  SHORT_TEXT = 0x80,
  /** Plus an index of `WORDS`. */
  WORD = 0xa0,
  NULL = 0xde,
  FALSE,
  TRUE,
  UINT16,
  UINT32,
  FLOAT64,
  /** A whole number above 32 bits, in 6 bytes. */
  TIME,
  /** The last time plus a signed byte. */
  NEAR_TIME,
  SAME_TIME,
  /** 16 bytes, which stand for their text in lower case. */
  UUID,
  SAME_UUID,
  /** A length, written as a number, and then UTF-8. */
  TEXT,
  /** A length, and then the bytes. */
  BYTES,
  /** The bytes before it once more. It may not follow itself, so a record can at most double when it is read. */
  SAME_BYTES,
  /** Members up to `Name.END`: each is a name and a value. */
  OBJECT,
  /** A count, and then the items. */
  LIST,
  /** Plus a count below 16. */
  SHORT_LIST = 0xf0,
}

/** A member's name is one of these, or else `FIRST` plus an index of `NAMES`. */
export const enum Name {
  END,
  /** The name follows as a value. */
  SPELLED,
  FIRST,
}

export const SHORT_TEXT_LIMIT = 32;
export const SHORT_LIST_LIMIT = 16;

/** The members whose values may be `WORDS`. */
export const NAMES_OF_WORDS: readonly string[] = ['type', 'kind', 'status', 'retryState', 'parentClosePolicy'];

// prettier-ignore
export const NAMES: readonly string[] = [
  ...NAMES_OF_WORDS,
  // Heads.
  'workflowId', 'commitId', 'run', 'retired', 'unsettled', 'receipts', 'olderReceipts', 'newestMs', 'pin', 'id', 'key',
  'sentAtMs', 'runId', 'chainId', 'refused', 'keepUntilMs', 'workflowType', 'taskQueue', 'version', 'startedAtMs',
  'delayedUntilMs', 'deadlineMs', 'closedAtMs', 'expiresAtMs', 'keepMs', 'priority', 'fairnessKey', 'fairnessWeight',
  'nextRunId', 'parent', 'root', 'depth', 'scheduleId', 'memo', 'searchAttributes', 'values', 'published',
  'cancelRequested', 'begun', 'hasNews', 'eventCount', 'signalCount', 'updateCount', 'byteCount', 'segments', 'tail',
  'sentCount', 'openActivities', 'otherQueues', 'localAttempts', 'retryAtMs', 'alarms', 'hasRemains', 'hasClosedEvent',
  'entity', 'hooks', 'streamSeq',
  // Events.
  'atMs', 'identity', 'verified', 'spec', 'lineage', 'seed', 'args', 'headers', 'executionTimeoutMs', 'runTimeoutMs',
  'taskTimeoutMs', 'startDelayMs', 'chainStartedAtMs', 'chainDeadlineMs', 'previousRunId', 'attempt', 'historyLength',
  'historySize', 'seq', 'durationMs', 'activityType', 'activityId', 'settings', 'eager', 'startToCloseMs',
  'scheduleToCloseMs', 'scheduleToStartMs', 'heartbeatMs', 'autoHeartbeat', 'awaitsCancel', 'local', 'queued', 'session',
  'retry', 'initialIntervalMs', 'backoffCoefficient', 'maximumIntervalMs', 'maximumAttempts', 'nonRetryableErrorTypes',
  'backoffMs', 'outcome', 'result', 'leaves', 'next', 'name', 'updateId', 'target', 'signal', 'update', 'found',
  'reusePolicy', 'conflictPolicy', 'patchId', 'reason', 'value', 'op', 'token', 'tenure', 'hook',
  // Failures and payloads.
  'failure', 'message', 'stackTrace', 'cause', 'applicationFailureInfo', 'nonRetryable', 'details', 'timeoutFailureInfo',
  'timeoutType', 'canceledFailureInfo', 'activityFailureInfo', 'encodedAttributes', 'metadata', 'data', 'encoding',
  // Inputs and tasks.
  'input', 'replyTo', 'dueAtMs', 'anchorFor', 'childRunId', 'childChainId', 'taskQueues', 'workflowQueue',
  'scheduledAtMs', 'resent', 'lane',
];

// prettier-ignore
export const WORDS: readonly string[] = [
  'started', 'activated', 'closed', 'signaled', 'timerStarted', 'timerFired', 'timerCancelled', 'activityScheduled',
  'activityClosed', 'activityCancelRequested', 'childRequested', 'childStarted', 'childClosed', 'externalRequested',
  'externalResolved', 'updateRequested', 'updateAccepted', 'updateCompleted', 'patched', 'sideEffect',
  'propertiesChanged', 'resultPublished', 'threadStarted', 'threadClosed', 'entityChanged', 'streamWritten',
  'hookOpened', 'hookClaimed', 'hookRead', 'hookClosed',
  'start', 'signal', 'update', 'activity', 'childEnd', 'nudge', 'alarm', 'expire',
  'RUNNING', 'COMPLETED', 'FAILED', 'CANCELLED', 'TERMINATED', 'TIMED_OUT', 'CONTINUED_AS_NEW',
  'TERMINATE', 'ABANDON', 'NON_RETRYABLE_FAILURE', 'MAXIMUM_ATTEMPTS_REACHED', 'KEYWORD',
];

export const UUID_LENGTH = 36;
/** Where the two digits of each byte are in the text of a UUID. */
export const UUID_DIGITS_AT: readonly number[] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
