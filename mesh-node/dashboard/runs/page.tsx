import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { RunCount, RunList, RunSummary } from '../../http/types';
import { get, post } from '../lib/api';
import { formatCount, plural, sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { equals } from '../lib/query';
import { go, link, linkWith, type Params, queryString, runLink } from '../lib/router';
import { ARGUMENTS_FIELD, argumentsOf } from '../run/actions';
import { displayName } from '../run/timeline';
import { Field, openDialog } from '../ui/dialog';
import { Icon } from '../ui/icon';
import { Await, Chip, Empty, PageHead, Table } from '../ui/layout';
import { type Status, StatusBadge, STATUSES } from '../ui/status';
import { Elapsed, Relative } from '../ui/time';
import { BatchButtons } from './batch';
import { readSearch, STATUS_WORDS, withStatus } from './query';

const PAGE_SIZE = 50;
const EVERY_MS = 2_000;
const ALL_STATUSES = Object.keys(STATUSES) as Status[];
const ALWAYS_OFFERED: Status[] = ['RUNNING', 'COMPLETED', 'FAILED'];

type Counts = Record<Status, number>;

function count(query: string, signal: AbortSignal): Promise<RunCount> {
  return get(`workflow-count${queryString({ query })}`, signal);
}

async function readCounts(filter: string, signal: AbortSignal): Promise<Counts> {
  const [{ groups }, paused] = await Promise.all([
    count(`${filter} GROUP BY ExecutionStatus`, signal),
    count(withStatus(filter, 'PAUSED'), signal),
  ]);
  const countOf = (word: string): number =>
    groups.find(({ groupValues }) => groupValues.flat()[0] === word)?.count ?? 0;
  const counts = Object.fromEntries(
    Object.entries(STATUS_WORDS).map(([status, word]) => [status, countOf(word)]),
  ) as Counts;
  return { ...counts, PAUSED: paused.count, RUNNING: Math.max(0, counts.RUNNING - paused.count) };
}

function openStart(known: RunSummary[]): void {
  const seen = (field: 'type' | 'taskQueue'): string[] => [...new Set(known.map((run) => run[field]))];
  openDialog({
    title: 'Start a workflow',
    body: (
      <>
        <div class="fields">
          <Field name="workflowType" label="Type" required suggestions={seen('type')} />
          <Field name="taskQueue" label="Task queue" required suggestions={seen('taskQueue')} />
        </div>
        <Field name="workflowId" label="Workflow id" placeholder="A random one" />
        {ARGUMENTS_FIELD}
      </>
    ),
    action: {
      label: 'Start',
      async run(fields) {
        go(
          runLink(
            await post('workflows', {
              ...fields,
              workflowId: fields.workflowId || undefined,
              args: argumentsOf(fields),
            }),
          ),
        );
        return 'Started.';
      },
    },
  });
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
      if (status && filter && !previous) await count(filter, signal);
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

  // The selection holds whole runs and not only ids, since new runs push selected runs off the page.
  const picked = useMemo(() => new Map<string, RunSummary>(), [matching, order, pageToken]);
  const [, render] = useState({});
  function pick(some: RunSummary[], isPicked: boolean): void {
    for (const run of some) {
      if (isPicked) picked.set(run.runId, run);
      else picked.delete(run.runId);
    }
    render({});
  }
  const open = runs.filter((run) => run.status === 'RUNNING');
  const checkbox = (label: string, some: RunSummary[]): JSX.Element => (
    <input
      type="checkbox"
      aria-label={label}
      disabled={some.length === 0}
      checked={some.length > 0 && some.every(({ runId }) => picked.has(runId))}
      onChange={(event) => pick(some, event.currentTarget.checked)}
    />
  );
  const narrowed = (field: string, value: string): string => linkWith({ q: equals(field, value), page: undefined });

  function row(run: RunSummary): JSX.Element {
    return (
      <tr key={run.runId}>
        <td class="slim">{run.status === 'RUNNING' && checkbox(`Select ${run.workflowId}`, [run])}</td>
        <td class="slim">
          <StatusBadge status={run.paused && run.status === 'RUNNING' ? 'PAUSED' : run.status} />
        </td>
        <td>
          <a class="strong" data-row href={runLink(run)} title={run.workflowId}>
            {run.workflowId}
          </a>
        </td>
        <td class="wide-only">
          <a tabIndex={-1} href={narrowed('WorkflowType', run.type)}>
            {displayName(run.type)}
          </a>
        </td>
        <td class="wide-only soft">
          <a tabIndex={-1} href={narrowed('TaskQueue', run.taskQueue)}>
            {run.taskQueue}
          </a>
        </td>
        <td class="end soft wide-only">
          <Relative at={run.startTime} />
        </td>
        <td class="end wide-only">
          <Elapsed from={run.startTime} to={run.closeTime} />
        </td>
        <td class="end soft wide-only">{formatCount(run.historyLength)}</td>
      </tr>
    );
  }

  const openCount = !counts
    ? 0
    : !status
      ? counts.RUNNING + counts.PAUSED
      : status === 'RUNNING' || status === 'PAUSED'
        ? counts[status]
        : 0;
  return (
    <div class="stack">
      <PageHead title="Runs">
        <button class="button primary push" onClick={() => openStart(runs)}>
          <Icon name="play" /> Start a workflow
        </button>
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
      <section class="card">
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
                <header>
                  <h2>
                    {picked.size
                      ? `${picked.size} selected`
                      : counts && plural(status ? counts[status] : total!, 'run')}
                  </h2>
                  {picked.size > 0 ? (
                    <BatchButtons runs={[...picked.values()]} onDone={(done) => pick(done, false)} />
                  ) : (
                    matching &&
                    openCount > 0 && <BatchButtons query={withStatus(filter, status ?? 'OPEN')} count={openCount} />
                  )}
                </header>
                <Table
                  columns={[
                    [checkbox('Select the open runs of this page', open), 'slim'],
                    'Status',
                    'Workflow id',
                    ['Type', 'wide-only'],
                    ['Task queue', 'wide-only'],
                    ['Started', 'end wide-only'],
                    ['Duration', 'end wide-only'],
                    ['Events', 'end wide-only'],
                  ]}
                >
                  {runs.map(row)}
                </Table>
                {(pageToken || nextPageToken) && (
                  <footer class="row">
                    {pageToken && (
                      <a class="button small" href={linkWith({ page: undefined })}>
                        First page
                      </a>
                    )}
                    {nextPageToken && (
                      <a class="button small push" href={linkWith({ page: nextPageToken })}>
                        Next page
                      </a>
                    )}
                  </footer>
                )}
              </>
            )
          }
        </Await>
      </section>
    </div>
  );
}
