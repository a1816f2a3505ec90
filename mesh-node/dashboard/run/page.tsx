import type { JSX } from 'preact';
import { useEffect, useMemo, useRef } from 'preact/hooks';
import type { HistoryPage, RunDescription } from '../../http/types';
import { RunAudit } from '../audit/entries';
import { isGone, runPath } from '../lib/api';
import { useKeys } from '../lib/keys';
import { go, link, linkWith, type Params } from '../lib/router';
import { useStream } from '../lib/stream';
import { Await, Empty, PageHead } from '../ui/layout';
import { StatusBadge } from '../ui/status';
import { Copy } from '../ui/value';
import { useAftermath } from './chain';
import { ChildrenView } from './children-view';
import { DataView } from './data-view';
import { useDrawing } from './drawing';
import { GraphView } from './graph-view';
import { HistoryView } from './history-view';
import { Lineage } from './lineage';
import { StreamsView, useStreamNames } from './streams-view';
import { Facts, InputAndOutcome } from './summary';
import { Timeline } from './timeline';
import { TimelineView, type ViewProps } from './timeline-view';
import { Toolbar } from './toolbar';

interface Followed {
  /** Once the run id is known, a stream that is reopened stays on the same run. */
  runId: string;
  run?: RunDescription;
  timeline: Timeline;
}

function fold(state: Followed | undefined, name: string, data: unknown): Followed {
  const { runId } = data as HistoryPage | RunDescription;
  const timeline = state?.timeline ?? new Timeline();
  if (name === 'history') timeline.append((data as HistoryPage).events);
  return { runId, timeline, run: name === 'state' ? (data as RunDescription) : state?.run };
}

const TABS = [
  { tab: undefined, label: 'Timeline', View: TimelineView },
  { tab: 'history', label: 'History', View: HistoryView },
  { tab: 'data', label: 'Data', View: DataView },
  { tab: 'graph', label: 'Graph', View: GraphView },
  { tab: 'children', label: 'Children', View: ChildrenView },
  { tab: 'streams', label: 'Streams', View: StreamsView },
];
/** A view with less room than this beneath its tab is scrolled into sight, as it must be on a phone. */
const LEAST_VIEW_PX = 300;

function Tabs(props: ViewProps): JSX.Element {
  const { run, timeline, params } = props;
  const drawing = useDrawing(run, timeline, params.tab === 'graph');
  const streams = useStreamNames(run);
  const isEmpty: Record<string, boolean> = {
    graph: !drawing.data,
    children: !timeline.steps.some(({ kind }) => kind === 'child'),
    streams: !streams.data?.length && !streams.error,
  };
  const tabs = TABS.filter(({ tab }) => tab === undefined || tab === params.tab || !isEmpty[tab]);
  const current = tabs.find(({ tab }) => tab === params.tab) ?? tabs[0];
  const hrefOf = (tab?: string): string =>
    linkWith({ tab, event: undefined, find: undefined, only: undefined, stream: undefined });
  useKeys(Object.fromEntries(tabs.map(({ tab }, index) => [index + 1, () => go(hrefOf(tab))])));

  const nav = useRef<HTMLElement>(null);
  useEffect(() => {
    const bar = nav.current!;
    bar.scrollLeft = bar.querySelector<HTMLElement>('[aria-current=page]')!.offsetLeft - bar.clientWidth / 2;
    if (params.tab && bar.getBoundingClientRect().bottom > innerHeight - LEAST_VIEW_PX) bar.scrollIntoView();
  }, [params.tab, drawing.data === undefined]);
  return (
    <>
      <nav class="tabs run-tabs" aria-label="Views of the run" ref={nav}>
        {tabs.map(({ tab, label }) => (
          <a href={hrefOf(tab)} aria-current={tab === current.tab && 'page'}>
            {label}
          </a>
        ))}
      </nav>
      <current.View {...props} drawing={drawing} streams={streams} />
    </>
  );
}

export function RunPage({ params }: { params: Params }): JSX.Element {
  const { id: workflowId = '', run: runId } = params;
  const { data, error } = useStream<Followed>(
    (state) =>
      runPath({ workflowId, runId: state?.runId ?? runId }, '/events', { after: state?.timeline.events.length }),
    fold,
    [workflowId, runId],
  );
  const aftermath = useAftermath(data?.run);
  const isMissing = isGone(error) || isGone(aftermath.error);
  const resetTo = aftermath.data?.resetTo;
  const run = useMemo(
    () => (isMissing ? undefined : resetTo && data?.run ? { ...data.run, resetTo } : data?.run),
    [isMissing, data?.run, resetTo?.runId],
  );
  const timeline = data?.timeline;
  // Until more is known, a closed run is taken for the latest unless it names another, so its buttons do not flicker.
  const isOwnLatest = !aftermath.data && !run?.nextRunId && !run?.resetTo;
  const latest = isOwnLatest ? run : aftermath.data?.latest;
  return (
    <div class="stack" key={data?.runId}>
      <div>
        <p class="crumbs">
          <a href={link('runs')}>Runs</a> /
        </p>
        <PageHead title={workflowId}>
          <Copy text={workflowId} what="workflow id" />
          {run && (
            <StatusBadge
              status={run.status === 'RUNNING' && (run.paused || run.pausedByOperator) ? 'PAUSED' : run.status}
            />
          )}
          {run && <Toolbar run={run} latest={latest} />}
        </PageHead>
      </div>
      {isMissing ? (
        <div class="card">
          <Empty icon="search" title="No such run">
            It was never started in this namespace, it was deleted, or it closed and its retention time has passed.
          </Empty>
        </div>
      ) : (
        <Await
          loaded={{
            data: run && timeline!.events.length ? { run, timeline: timeline! } : undefined,
            error: error ?? aftermath.error,
          }}
        >
          {(both) => (
            <>
              <Lineage run={both.run} latest={latest} />
              <Facts {...both} />
              <InputAndOutcome {...both} />
              <Tabs {...both} params={params} />
              <RunAudit workflowId={workflowId} />
            </>
          )}
        </Await>
      )}
    </div>
  );
}
