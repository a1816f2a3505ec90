import type { ClientCore } from '../../../access/core';
import { ValueError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import type { Run } from '../../../engine/head';
import type { WorkflowExecution } from '../../../model/values';
import { allOf, columnIs, type Filter } from '../../../search/filter';
import { MAX_PAGE_SIZE } from '../../../search/page-size';
import type { RunBody } from '../../../search/rows';
import { DEFAULT_ORDER, type Position, type Searchable, select } from '../../../search/select';
import { refuse } from '../../../search/tokens';
import type { BatchOptions } from './batch-types';
import { askRunIndex, readQuery } from './list';

const MAX_RUNS = 1_000_000;
/** The most runs that a caller may name, or have named. */
export const MAX_RUN_IDS = 20_000;

/**
 * A run that a batch acts on. Address an open one by its chain, so that it is still reached if it continues as new, and
 * an unrelated run that reuses its id is not.
 */
export interface BatchRun extends WorkflowExecution {
  chainId: string;
  wasOpen: boolean;
}

/** Which of the matching runs an action takes. */
export interface BatchScope {
  /** Whether closed runs match too. Of several matching runs of one workflow id, only the newest is taken. */
  includesClosed?: boolean;
  /** Set if a run that `only` names must not stand for the later runs of its chain. */
  isForOneRun?: boolean;
  /** The runs that an interrupted batch of this query has half dealt with, and that may match it no longer. */
  unfinished?(): Promise<BatchRun[]>;
}

/**
 * Selects all the runs before any is touched, since acting on some would change which others match, and their order.
 */
export async function chooseRuns(
  core: ClientCore,
  { query, only }: BatchOptions,
  scope: BatchScope,
): Promise<BatchRun[]> {
  if (!`${query ?? ''}`.trim()) {
    throw new ValueError(`A batch needs a query. For every open run, give "ExecutionStatus = 'Running'".`);
  }
  if (only !== undefined && !(Array.isArray(only) && only.length <= MAX_RUN_IDS))
    throw new TypeError(`only must be an array of at most ${MAX_RUN_IDS} run ids.`);
  for (const runId of only ?? []) checkName(runId, 'A run id of only');
  const parsed = readQuery(query, false);
  const clause = parsed.groupBy ?? parsed.orderBy;
  if (clause) refuse(clause, 'a batch has no order and no groups. Leave this out.');
  const filter = scope.includesClosed ? parsed.filter : allOf([parsed.filter, columnIs('status', 'Running')]);
  const begun = (await scope.unfinished?.()) ?? [];
  // A batch must not act on what was true of a run when the index last read it.
  return askRunIndex(core, { needsActivities: parsed.needsActivities && true }, async (db) => {
    const isMeant = only ? await matcherOf(db, only, scope) : () => true;
    const newest = new Map(begun.map((run) => [run.workflowId, run]));
    for (let after: Position | undefined; ; await db.yieldToEventLoop()) {
      // The order is open runs first, and then those that closed last.
      const found = await select<RunBody>(db, { filter, order: DEFAULT_ORDER, after, limit: MAX_PAGE_SIZE });
      for (const [workflowId, run] of found.map(({ body }) => body)) {
        const { runId, chainId, status } = run;
        if (!newest.has(workflowId) && isMeant(run))
          newest.set(workflowId, { workflowId, runId, chainId, wasOpen: status === 'RUNNING' });
      }
      if (newest.size > MAX_RUNS) throw new ValueError(`A batch may have ${MAX_RUNS} runs. Narrow the query.`);
      if (found.length < MAX_PAGE_SIZE) return [...newest.values()];
      after = found.at(-1)!.position;
    }
  });
}

/** Gives a test for whether a run is one of these, or has taken over from one. */
async function matcherOf(db: Searchable, runIds: string[], scope: BatchScope): Promise<(run: Run) => boolean> {
  const named = new Set(runIds);
  const chains = new Set<string>();
  for (let from = 0; from < runIds.length && !scope.isForOneRun; from += MAX_PAGE_SIZE) {
    const values = runIds.slice(from, from + MAX_PAGE_SIZE);
    const filter: Filter = { kind: 'column', column: 'runId', test: { op: 'in', values } };
    for (const { body } of await select<RunBody>(db, { filter, order: DEFAULT_ORDER, limit: MAX_PAGE_SIZE })) {
      const [, { status, chainId }] = body;
      // Where closed runs count, a failed run that was named does not stand for the run that a reset has made of it.
      if (!scope.includesClosed || status === 'CONTINUED_AS_NEW') chains.add(chainId);
    }
    await db.yieldToEventLoop();
  }
  return ({ runId, chainId }) => named.has(runId) || chains.has(chainId);
}
