import type { SearchAttributeValue } from '../../../model/search-attributes';
import type { FailureCause } from '../../../search/failure-terms';
import type { History, WorkflowExecutionInfo } from '../describe';

/** Which runs a count covers. */
export interface CountOptions {
  /** Also jetmesh's own runs, such as those behind schedules. */
  includeBuiltIn?: boolean;
}

/** The options of `client.workflow.list()`. */
export interface ListOptions extends CountOptions {
  /** As in `WorkflowType = 'order' AND ExecutionStatus = 'Failed'`. Every run by default. */
  query?: string;
  /** How many runs are read at a time: 1,000 by default, and at most. It does not limit the list. */
  pageSize?: number;
}

/** The options of `client.workflow.listPage()`. */
export interface ListPageOptions extends ListOptions {
  /** The `nextPageToken` of the page before, from any client. */
  pageToken?: string;
}

/** A page of the runs that match a query. */
export interface WorkflowListPage {
  runs: WorkflowExecutionInfo[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

/** How far `intoHistories()` reads ahead. */
export interface IntoHistoriesOptions {
  /** How many histories are fetched at once. 5 by default. */
  concurrency?: number;
  /** How many more may wait, fetched, for the reader. None by default. */
  bufferLimit?: number;
}

/** The runs that match a query. Iterating reads them a page at a time. */
export interface AsyncWorkflowListIterable extends AsyncIterable<WorkflowExecutionInfo> {
  /** The runs' histories, as `Worker.runReplayHistories` takes them. */
  intoHistories(options?: IntoHistoriesOptions): AsyncIterable<{ workflowId: string; history: History }>;
}

/** How many runs match a query. */
export interface CountWorkflowExecution {
  count: number;
  /** Empty without `GROUP BY`. The largest comes first. */
  groups: { count: number; groupValues: SearchAttributeValue[] }[];
}

/** Runs that are failing or have failed for the same root cause. */
export interface FailureGroup extends FailureCause {
  count: number;
  /** Finds the runs of this group, for a list or a batch. It does not include the query that was grouped. */
  query: string;
  /** When the first and the last of them failed. Unset for open runs. */
  firstCloseTime?: Date;
  lastCloseTime?: Date;
}

/** What `client.workflow.groupFailures()` gives. */
export interface FailureGroups {
  /** At most 100. Those of open runs come first, and then the largest. */
  groups: FailureGroup[];
  /** Whether there are more groups than these. */
  hasMore: boolean;
  /** A call reads at most 1,000 changed runs. This many are left for later calls, and are counted as they last were. */
  unread: number;
}
