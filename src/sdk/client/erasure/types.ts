import type { BatchOptions } from '../search/batch-types';

/** The options of `client.workflow.erase()`. */
export interface EraseOptions {
  /** Also erases all that the workflow has started, and all that those have. */
  descendants?: boolean;
  /** Only counts what there is to erase. */
  dryRun?: boolean;
  /** For the audit log. */
  reason?: string;
}

/** The options of `client.workflow.eraseAll()`. */
export type BatchEraseOptions = BatchOptions & EraseOptions;

/** What an erasure found, and unless it was a dry run, removed. */
export interface ErasureReport {
  /** Up to 1,000 of the ids that had runs. */
  workflowIds: string[];
  runs: number;
  deadLetters: number;
  /** Inputs, tasks and start messages that were still queued, and events in the stream of closed runs. */
  messages: number;
  /** Tokens, hook messages and escalations. */
  hookRecords: number;
}
