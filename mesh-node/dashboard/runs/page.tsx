import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { RunList } from '../../http/types';
import { get } from '../lib/api';
import { formatCount, plural, sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { go, link, linkWith, type Params, queryString } from '../lib/router';
import { ForOperators, OperatorButton } from '../ui/controls';
import { Icon } from '../ui/icon';
import { Await, Chip, Empty, PageHead } from '../ui/layout';
import { Pager } from '../ui/pager';
import { type Status, STATUSES } from '../ui/status';
import { subjectOfRuns } from './batch';
import { BatchButtons, operationsFor } from './batch-buttons';
import { Failures } from './failures';
import { countRuns, readSearch, STATUS_WORDS, withStatus } from './query';
import { type Selection, useSelection } from './selection';
import { openStart } from './start';
import { RunTable } from './table';

const PAGE_SIZE = 50;
const EVERY_MS = 2_000;
const ALL_STATUSES = Object.keys(STATUSES) as Status[];
const ALWAYS_OFFERED: Status[] = ['RUNNING', 'COMPLETED', 'FAILED'];

type Counts = Record<Status, number>;

async function readCounts(filter: string, signal: AbortSignal): Promise<Counts> {
  const [{ groups }, paused] = await Promise.all([
    countRuns(`${filter} GROUP BY ExecutionStatus`, signal),
    countRuns(withStatus(filter, 'PAUSED'), signal),
  ]);
  const countOf = (word: string): number =>
    groups.find(({ groupValues }) => groupValues.flat()[0] === word)?.count ?? 0;
  const counts = Object.fromEntries(
    Object.entries(STATUS_WORDS).map(([status, word]) => [status, countOf(word)]),
  ) as Counts;
  return { ...counts, PAUSED: paused.count, RUNNING: Math.max(0, counts.RUNNING - paused.count) };
}

function SearchBox({ text }: { text: string }): JSX.Element {
  function submit(event: JSX.TargetedSubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    go(linkWith({ q: new FormData(event.currentTarget).get('q') as string, page: undefined }));
  }
  const [state, setState] = useState({ from: text, typed: text });
  if (state.from !== text) setState({ from: text, typed: text });
  return (
    <form class="search" role="search" onSubmit={submit}>
      <Icon name="search" />
      <input
        data-search
        name="q"
        aria-label="Search runs"
        autocomplete="off"
        spellcheck={false}
        value={state.typed}
        onInput={(event) => setState({ from: text, typed: event.currentTarget.value })}
        placeholder="A workflow id, or a query such as WorkflowType = 'order' AND TaskQueue = 'shop'"
      />
      <kbd class="wide-only">/</kbd>
    </form>
  );
}

function SelectedHeader({ selection: { runs, set } }: { selection: Selection }): JSX.Element {
  const clear = (): void => set(runs, false);
  return (
    <header>
      <h2>{formatCount(runs.length)} selected</h2>
      <button class="button small" onClick={clear}>
        Clear
      </button>
      <div class="row push">
        <BatchButtons
          subject={{ ...subjectOfRuns(runs), onDone: clear }}
          about="the selected runs"
          {...operationsFor(runs.some(({ status }) => status === 'RUNNING'))}
        />
      </div>
    </header>
  );
}

/** Without a search or a status there is no batch, so that no click can reach every run. */
function MatchingHeader({ query, count, open }: { query: string; count: number; open: number }): JSX.Element {
  return (
    <header>
      <h2>{plural(count, 'run')}</h2>
      {query && count > 0 && (
        <ForOperators>
          <div class="row push">
            <span class="soft">All {open > 0 ? plural(open, 'open run') : 'of them'}:</span>
            <BatchButtons
              subject={{ query, hasClosedRuns: open < count }}
              about="all that match"
              {...operationsFor(open > 0)}
            />
          </div>
        </ForOperators>
      )}
    </header>
  );
}

export function RunsPage({ params }: { params: Params }): JSX.Element {
  const { q = '', page: pageToken } = params;
  const status = ALL_STATUSES.find((name) => name.toLowerCase() === params.status);
  const { filter, order } = readSearch(q);
  const matching = withStatus(filter, status);

  const counts = useLoad((signal) => readCounts(filter, signal), [filter], EVERY_MS).data;
  const list = useLoad<RunList>(
    async (signal, previous) => {
      // The typed filter is first sent alone, so that an error points at what was typed, and a stray parenthesis cannot
      // escape the status filter.
      if (status && filter && !previous) await countRuns(filter, signal);
      return get(
        `workflows${queryString({ query: `${matching} ${order}`.trimEnd(), pageSize: PAGE_SIZE, pageToken })}`,
        signal,
      );
    },
    [matching, order, pageToken],
    EVERY_MS,
  );
  const runs = list.data?.workflows ?? [];
  const total = counts && ALL_STATUSES.reduce((sum, name) => sum + counts[name], 0);

  const selection = useSelection();
  const countOf = (names: Status[]): number =>
    names.reduce((sum, name) => sum + (name === (status ?? name) ? (counts?.[name] ?? 0) : 0), 0);

  return (
    <div class="stack">
      <PageHead title="Runs">
        <OperatorButton look="primary push" onClick={() => openStart(runs)}>
          <Icon name="play" /> Start a workflow
        </OperatorButton>
      </PageHead>
      <SearchBox text={q} />
      <nav class="row" aria-label="Status">
        <Chip href={linkWith({ status: undefined, page: undefined })} isCurrent={!status} count={total}>
          All
        </Chip>
        {ALL_STATUSES.filter((name) => counts?.[name] || name === status || ALWAYS_OFFERED.includes(name)).map(
          (name) => (
            <Chip
              key={name}
              href={linkWith({ status: name.toLowerCase(), page: undefined })}
              isCurrent={name === status}
              count={counts?.[name]}
              tone={STATUSES[name].tone}
            >
              {sentence(name)}
            </Chip>
          ),
        )}
      </nav>
      <div class="share" aria-hidden="true">
        {ALL_STATUSES.map(
          (name) =>
            !!counts?.[name] && <i key={name} data-tone={STATUSES[name].tone} style={{ flexGrow: counts[name] }} />,
        )}
      </div>
      {counts && <Failures filter={matching} />}
      <section class="card">
        {selection.runs.length > 0 ? (
          <SelectedHeader selection={selection} />
        ) : (
          counts &&
          runs.length > 0 && (
            <MatchingHeader query={matching} count={countOf(ALL_STATUSES)} open={countOf(['RUNNING', 'PAUSED'])} />
          )
        )}
        <Await loaded={list}>
          {({ nextPageToken }) =>
            runs.length === 0 && !pageToken ? (
              matching ? (
                <Empty icon="search" title="No run matches">
                  Runs appear here as soon as they match. <a href={link('runs')}>Show all runs</a>
                </Empty>
              ) : (
                <Empty icon="runs" title="No runs yet">
                  Start one from here, from a client, or with <code>jetmesh start</code>.
                </Empty>
              )
            ) : (
              <>
                <RunTable runs={runs} selection={selection} />
                <Pager current={pageToken} next={nextPageToken} />
              </>
            )
          }
        </Await>
      </section>
    </div>
  );
}
