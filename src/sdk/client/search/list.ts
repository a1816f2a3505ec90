import type { Call, ClientCore } from '../../../access/core';
import { eachItem, eachRunOnce, pageSizeOf } from '../../../access/paging';
import { WorkflowNotFoundError } from '../../../base/errors';
import { lenientOptions } from '../../../base/lenient-options';
import { knownOptions } from '../../../base/option-checks';
import { Gate } from '../../../base/parallel';
import { show } from '../../../base/show';
import { readSwitch } from '../../../base/switches';
import type { Run } from '../../../engine/head';
import { indexFor } from '../../../search/node-index';
import { checkWhole, MAX_PAGE_SIZE } from '../../../search/page-size';
import { fromPageToken, toPageToken } from '../../../search/page-token';
import type { Query } from '../../../search/parser';
import { type RunBody, runRows } from '../../../search/rows';
import { parseRunQuery } from '../../../search/runs';
import { count, DEFAULT_ORDER, type Searchable, select, type Selection } from '../../../search/select';
import { refuse } from '../../../search/tokens';
import { fetchHistory, type History, summarizeRun, type WorkflowExecutionInfo } from '../describe';
import type * as Types from './types';

const pickListOptions = lenientOptions('list()', ['query', 'pageSize', 'includeBuiltIn']);
const checkPageOptions = knownOptions('listPage()', ['query', 'pageSize', 'includeBuiltIn', 'pageToken']);
const checkCountOptions = knownOptions('count()', ['includeBuiltIn']);
const checkHistoryOptions = lenientOptions('intoHistories()', ['concurrency', 'bufferLimit']);

export function readQuery(query: unknown, includeBuiltIn: boolean | undefined): Query {
  if (typeof (query ?? '') === 'string') return parseRunQuery(`${query ?? ''}`, readSwitch(includeBuiltIn));
  throw new TypeError(`A query must be text such as "WorkflowType = 'order'", but is ${show(query)}.`);
}

export function askRunIndex<T>(
  core: ClientCore,
  { needsActivities }: Pick<Query, 'needsActivities'>,
  question: (db: Searchable) => Promise<T>,
): Promise<T> {
  const options = { kind: 'runs', makeRows: runRows };
  return core.call(({ mesh }) => indexFor(mesh, core.search, options).ask(question, needsActivities));
}

export async function listPage(core: ClientCore, options: Types.ListPageOptions): Promise<Types.WorkflowListPage> {
  checkPageOptions(options);
  const parsed = readQuery(options.query, options.includeBuiltIn);
  const { filter, orderBy, groupBy } = parsed;
  if (groupBy) refuse(groupBy, 'a list has no groups. Leave GROUP BY out, or count.');
  const size = pageSizeOf(options.pageSize, MAX_PAGE_SIZE);
  const search: Selection = { filter, order: orderBy?.keys ?? DEFAULT_ORDER, limit: size + 1 };
  if (options.pageToken) search.after = fromPageToken(search, options.pageToken);

  const found = await askRunIndex(core, parsed, (db) => select<RunBody>(db, search));
  const runs: WorkflowExecutionInfo[] = [];
  for (const { body } of found.slice(0, size)) runs.push(await summarize(core, ...body));
  return { runs, nextPageToken: found.length > size ? toPageToken(search, found[size - 1].position) : undefined };
}

/** What one run holds, such as a memo that this client has no codec for, must not keep the others from being listed. */
function summarize(core: Pick<Call, 'converter'>, workflowId: string, run: Run): Promise<WorkflowExecutionInfo> {
  const paused = run.paused && { ...run.paused, failure: { message: `${run.paused.failure?.message}` } };
  const withoutMemo = async (rest: Partial<Run>): Promise<WorkflowExecutionInfo> => ({
    ...(await summarizeRun(core, workflowId, { ...run, memo: undefined, paused, ...rest })),
    memo: undefined,
  });
  return summarizeRun(core, workflowId, run)
    .catch(() => withoutMemo({}))
    .catch(() => withoutMemo({ searchAttributes: undefined }));
}

export function listRuns(core: ClientCore, given: Types.ListOptions): Types.AsyncWorkflowListIterable {
  const options = pickListOptions(given);
  return {
    [Symbol.asyncIterator]: () => eachRun(core, options),
    intoHistories: (historyOptions = {}) => eachHistory(core, eachRun(core, options), historyOptions),
  };
}

function eachRun(core: ClientCore, options: Types.ListOptions): AsyncGenerator<WorkflowExecutionInfo> {
  const runs = eachItem('runs', (pageToken) => listPage(core, { ...options, pageToken }));
  return eachRunOnce(runs, ({ closeTime }) => !closeTime);
}

async function* eachHistory(
  core: ClientCore,
  runs: AsyncIterable<WorkflowExecutionInfo>,
  options: Types.IntoHistoriesOptions,
): AsyncGenerator<{ workflowId: string; history: History }> {
  checkHistoryOptions(options);
  const concurrency = checkWhole(options.concurrency ?? 5, 'concurrency', 1);
  const ahead = concurrency + checkWhole(options.bufferLimit ?? 0, 'bufferLimit', 0);
  const gate = new Gate(concurrency);
  const fetching: Promise<History>[] = [];
  async function* takeAllBut(left: number): AsyncGenerator<{ workflowId: string; history: History }> {
    while (fetching.length > left) {
      const history = await fetching.shift()!.catch((error: unknown) => {
        // The run has expired since it was listed.
        if (!(error instanceof WorkflowNotFoundError)) throw error;
      });
      if (history) yield { workflowId: history.workflowId, history };
    }
  }
  for await (const { workflowId, runId } of runs) {
    const history = gate.run(() => core.call((call) => fetchHistory(call, { workflowId, runId })));
    // A failed fetch is thrown when the reader gets to it, if the reader gets that far.
    history.catch(() => {});
    fetching.push(history);
    yield* takeAllBut(ahead - 1);
  }
  yield* takeAllBut(0);
}

export async function countRuns(
  core: ClientCore,
  query: string | undefined,
  options: Types.CountOptions,
): Promise<Types.CountWorkflowExecution> {
  checkCountOptions(options);
  const parsed = readQuery(query, options.includeBuiltIn);
  const { filter, groupBy } = parsed;
  const counts = [...(await askRunIndex(core, parsed, (db) => count(db, filter, groupBy?.column)))];
  counts.sort(([one, ones], [other, others]) => others - ones || (`${one}` < `${other}` ? -1 : 1));
  const groups = counts.map(([value, size]) => ({ count: size, groupValues: [value === null ? [] : [`${value}`]] }));
  return { count: groups.reduce((sum, group) => sum + group.count, 0), groups: groupBy ? groups : [] };
}
