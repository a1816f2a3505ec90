import { currentLimit, withinLimit } from '../../../access/call-limits';
import type { ClientCore } from '../../../access/core';
import { delay } from '../../../base/clock';
import { WorkflowNotFoundError } from '../../../base/errors';
import { knownOptions } from '../../../base/option-checks';
import { readSwitch } from '../../../base/switches';
import type { WorkflowExecution } from '../../../model/values';
import { allOf, columnIs, type Filter } from '../../../search/filter';
import { MAX_PAGE_SIZE } from '../../../search/page-size';
import type { Query } from '../../../search/parser';
import { readRecord, RECORD_KEYS, type RunBody } from '../../../search/rows';
import { DEFAULT_ORDER, type Position, select, type Selection } from '../../../search/select';
import { refuse } from '../../../search/tokens';
import { isDamage } from '../../../storage/records';
import { withRetries } from '../../../storage/retries';
import { stateBucket, stateBuckets } from '../../../storage/runs';
import { fetchHistory, type History } from '../describe';
import { askRunIndex, readQuery } from './list';

const POLL_MS = 500;
const CHANGES_AT_ONCE = 256;
const HISTORIES_AT_ONCE = 4;
/**
 * A run's record is written again when it is cleaned up or replaced, and an open run moves in the order as it closes.
 */
const MAX_RUNS_REMEMBERED = 200_000;

/** The options of `client.workflow.export()`. */
export interface ExportOptions {
  /** As for `list`. Every run by default. */
  query?: string;
  /** Also jetmesh's own runs, such as those behind schedules. */
  includeBuiltIn?: boolean;
  /** Gives only closed runs: first those that there are, and then each as it closes. It does not end by itself. */
  follow?: boolean;
  /** Told of a run that is left out, since it has gone or is damaged. Without it, damage is thrown. */
  onSkip?(run: WorkflowExecution, error: Error): void;
}

/** How far a state bucket has been read. */
interface Cursor {
  epoch: string;
  lastRevision: number;
}

const checkOptions = knownOptions('export()', ['query', 'includeBuiltIn', 'follow', 'onSkip']);

/** Throws at once for bad options, and does nothing else until it is iterated. */
export function exportHistories(core: ClientCore, options: ExportOptions): AsyncIterable<History> {
  checkOptions(options);
  const { onSkip } = options;
  const follow = readSwitch(options.follow);
  const parsed = readQuery(options.query, options.includeBuiltIn);
  const { filter: asked, orderBy, groupBy } = parsed;
  if (groupBy) refuse(groupBy, 'an export has no groups. Leave GROUP BY out.');
  if (follow && orderBy) refuse(orderBy, 'an export that follows has no order. Leave ORDER BY out.');
  const filter = follow ? allOf([asked, { kind: 'not', of: columnIs('status', 'Running') }]) : asked;

  const fetch = (run: WorkflowExecution): Promise<History | void> =>
    core
      .call((call) => fetchHistory(call, run))
      .catch((error: Error) => {
        if (!(error instanceof WorkflowNotFoundError) && !(onSkip && isDamage(error))) throw error;
        onSkip?.(run, error);
      });

  return {
    async *[Symbol.asyncIterator]() {
      const seen = new Set<string>();
      async function* histories(search: Omit<Selection, 'limit'>): AsyncGenerator<History> {
        for await (const page of pagesOf(core, parsed, search)) {
          const runs = page.filter(({ runId }) => remember(seen, runId));
          while (runs.length > 0)
            for (const history of await Promise.all(runs.splice(0, HISTORIES_AT_ONCE).map(fetch)))
              if (history) yield history;
        }
      }

      // The cursors are set before the first search, so that a run which closes during it is seen in one or the other.
      const cursors = follow ? await surveyShards(core) : undefined;
      yield* histories({ filter, order: orderBy?.keys ?? DEFAULT_ORDER });
      if (!cursors) return;
      for await (const closed of closingRuns(core, cursors)) {
        const values = closed.filter((runId) => !seen.has(runId));
        const isNamed: Filter = { kind: 'column', column: 'runId', test: { op: 'in', values } };
        if (values.length > 0) yield* histories({ filter: allOf([isNamed, filter]), order: DEFAULT_ORDER });
      }
    },
  };
}

async function* pagesOf(
  core: ClientCore,
  parsed: Query,
  search: Omit<Selection, 'limit'>,
): AsyncGenerator<WorkflowExecution[]> {
  for (let after: Position | undefined; ;) {
    const selection = { ...search, after, limit: MAX_PAGE_SIZE };
    const found = await askRunIndex(core, parsed, (db) => select<RunBody>(db, selection));
    yield found.map(({ body: [workflowId, { runId }] }) => ({ workflowId, runId }));
    if (found.length < MAX_PAGE_SIZE) return;
    after = found.at(-1)!.position;
  }
}

function surveyShards(core: ClientCore): Promise<Cursor[]> {
  return core.call(({ mesh, storeRetry }) => {
    return Promise.all(stateBuckets(mesh).map((bucket) => withRetries(storeRetry, () => bucket.survey())));
  });
}

/**
 * The ids of the closed runs in each page of records that is written. It goes by revisions, since a run's close time is
 * its node's, and may be stored long after.
 */
async function* closingRuns(core: ClientCore, cursors: Cursor[]): AsyncGenerator<string[]> {
  const { backend } = core.connection;
  for (;;) {
    for (const [shard, now] of (await surveyShards(core)).entries()) {
      const known = cursors[shard];
      // A bucket that has been restored counts its revisions anew.
      let after = known?.epoch === now.epoch && known.lastRevision <= now.lastRevision ? known.lastRevision : 0;
      while (after < now.lastRevision) {
        const from = after;
        const entries = await core.call(({ mesh, storeRetry }) =>
          withRetries(storeRetry, () => mesh.store.bucket(stateBucket(shard)).scan(RECORD_KEYS, from, CHANGES_AT_ONCE)),
        );
        after = entries.at(-1)?.revision ?? now.lastRevision;
        yield entries
          .flatMap((entry) => readRecord(entry)?.runs ?? [])
          .flatMap((run) => (run.status === 'RUNNING' ? [] : run.runId));
      }
      cursors[shard] = { epoch: now.epoch, lastRevision: after };
    }
    currentLimit()?.throwIfEnded();
    await withinLimit(delay(backend.clock, POLL_MS)).finally(backend.hold());
  }
}

/** False if it was there already. */
function remember(seen: Set<string>, runId: string): boolean {
  if (seen.has(runId)) return false;
  if (seen.add(runId).size > MAX_RUNS_REMEMBERED) seen.delete(seen.values().next().value!);
  return true;
}
