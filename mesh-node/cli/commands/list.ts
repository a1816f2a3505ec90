import { Option } from 'commander';
import { eachRunOnce } from '../../../src/access/paging';
import type { WorkflowExecutionInfo } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { causesOf, remark, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';

const SLOW_MS = 2_000;

interface ListFlags extends PageFlags {
  query?: string;
  count?: boolean;
  builtIn?: boolean;
}

export const list = defineCommand<ListFlags>({
  usage: 'list',
  summary: 'List or count the runs that match a query: open ones first, then the newest',
  examples: [
    `jetmesh list --query "WorkflowType = 'order' AND ExecutionStatus = 'Failed'"`,
    `jetmesh list --query 'Paused = true'`,
    `jetmesh list --count --query 'GROUP BY ExecutionStatus'`,
  ],
  options: [
    new Option('-q, --query <query>', 'which runs; every run if unset'),
    ...pageOptions(100),
    new Option('--count', 'only count them').conflicts(['limit', 'pageToken']),
    new Option('--built-in', "also jetmesh's own runs, such as those behind schedules"),
  ],
  async run({ flags, client, print }) {
    const { query, count, builtIn: includeBuiltIn, json } = flags;
    const { workflow } = await client();
    if (count) {
      const counted = await explainingDelay(workflow.count(query, { includeBuiltIn }), json);
      const rows = counted.groups.map((group) => [group.groupValues[0][0] ?? '(none)', group.count]);
      return print(counted, rows.length > 0 ? table([...rows, ['Total', counted.count]]) : `${counted.count}`);
    }
    await showList(
      'runs',
      flags,
      (page) => explainingDelay(workflow.listPage({ query, includeBuiltIn, ...page }), json),
      async (runs) => {
        const shown: Omit<WorkflowExecutionInfo, 'typedSearchAttributes'>[] = [];
        for await (const { typedSearchAttributes: _typed, ...run } of eachRunOnce(runs, (it) => !it.closeTime))
          shown.push(run);
        print(shown, shown.length > 0 ? tableOf(shown) : query ? 'No run matches.' : 'There are no runs.');
      },
    );
  },
});

/** Prints a note if the search is slow. The first search of a large mesh builds the index, and would seem to hang. */
export function explainingDelay<T>(search: Promise<T>, isJson: boolean | undefined): Promise<T> {
  if (isJson) return search;
  const timer = setTimeout(remark, SLOW_MS, 'Reading the runs into the search index…');
  return search.finally(() => clearTimeout(timer));
}

function tableOf(runs: Omit<WorkflowExecutionInfo, 'typedSearchAttributes'>[]): string {
  const heading = ['STATUS', 'WORKFLOW ID', 'TYPE', 'STARTED', 'CLOSED', 'RUN ID'];
  if (runs.some((run) => run.paused ?? run.pausedByOperator)) heading.push('PAUSED BY');
  const rows = runs.map(({ status, paused, pausedByOperator: held, workflowId, type, startTime, closeTime, runId }) => [
    held ? 'PAUSED_BY_OPERATOR' : paused ? 'PAUSED' : status.name,
    workflowId,
    type,
    startTime,
    closeTime,
    runId,
    (held ? [held.identity, held.reason].filter(Boolean).join(': ') : paused && causesOf(paused.failure)[0])?.slice(
      0,
      100,
    ),
  ]);
  return table([heading, ...rows]);
}
