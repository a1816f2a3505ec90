/** A converted value, in the shape that Temporal's converters and codecs use. One may take 64 MiB. */
export interface Payload {
  metadata?: Record<string, Uint8Array> | null;
  data?: Uint8Array | null;
}

/** A payload as it is stored. Bare bytes mean the default encoding, so most values are stored without metadata. */
export type StoredPayload = Uint8Array | Payload;

export function sizeOf(payload: StoredPayload): number {
  return (ArrayBuffer.isView(payload) ? payload : payload.data)?.length ?? 0;
}

export type StoredPayloadMap = Record<string, StoredPayload>;

export type TimeoutType = 'START_TO_CLOSE' | 'SCHEDULE_TO_START' | 'SCHEDULE_TO_CLOSE' | 'HEARTBEAT';

export type RetryState =
  | 'IN_PROGRESS'
  | 'NON_RETRYABLE_FAILURE'
  | 'TIMEOUT'
  | 'MAXIMUM_ATTEMPTS_REACHED'
  | 'RETRY_POLICY_NOT_SET'
  | 'INTERNAL_SERVER_ERROR'
  | 'CANCEL_REQUESTED';

/** Names one run of a workflow. */
export interface WorkflowExecution {
  workflowId: string;
  runId: string;
}

/** An error as it is stored. At most one `...Info` member is set; with none it is a bare `TemporalFailure`. */
export interface StoredFailure {
  message: string;
  stackTrace?: string;
  cause?: StoredFailure;
  /** The error's own `code`, such as `ECONNREFUSED`. */
  code?: string | number;
  /** The members of an `AggregateError`. */
  errors?: StoredFailure[];
  /** The real message and stack trace, when the failure converter moves them into a payload for codecs to encode. */
  encodedAttributes?: StoredPayload;
  applicationFailureInfo?: {
    type?: string;
    nonRetryable?: boolean;
    details?: StoredPayload[];
    nextRetryDelayMs?: number;
    category?: 'BENIGN';
  };
  timeoutFailureInfo?: { timeoutType: TimeoutType; lastHeartbeatDetails?: StoredPayload };
  canceledFailureInfo?: { details?: StoredPayload[] };
  terminatedFailureInfo?: Record<string, never>;
  serverFailureInfo?: { nonRetryable: boolean };
  activityFailureInfo?: { activityType: string; activityId: string; retryState: RetryState; identity?: string };
  childWorkflowExecutionFailureInfo?: {
    namespace: string;
    workflowExecution: WorkflowExecution;
    workflowType: string;
    retryState: RetryState;
  };
}

export type SearchAttributeType = 'TEXT' | 'KEYWORD' | 'INT' | 'DOUBLE' | 'BOOL' | 'DATETIME' | 'KEYWORD_LIST';

/**
 * Search attributes are stored without codecs, and dates as ms since the epoch. In an update, an empty `values` deletes
 * the attribute.
 */
export type StoredSearchAttributes = Record<
  string,
  { type: SearchAttributeType; values: (string | number | boolean)[] }
>;
