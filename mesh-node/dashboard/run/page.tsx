import type { JSX } from 'preact';
import type { HistoryPage, RunDescription } from '../../http/types';
import { ApiError, runPath } from '../lib/api';
import { useKeys } from '../lib/keys';
import { go, link, linkWith, type Params } from '../lib/router';
import { useStream } from '../lib/stream';
import { Await, Empty, PageHead } from '../ui/layout';
import { StatusBadge } from '../ui/status';
import { Copy } from '../ui/value';
import { RunActions } from './actions';
import { DataView } from './data-view';
import { useDrawing } from './drawing';
import { GraphView } from './graph-view';
import { HistoryView } from './history-view';
import { Facts, InputAndOutcome } from './summary';
import { Timeline } from './timeline';
import { TimelineView, type ViewProps } from './timeline-view';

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
];

function Tabs(props: ViewProps): JSX.Element {
  const isGraphShown = props.params.tab === 'graph';
  const drawing = useDrawing(props.run, props.timeline, isGraphShown);
  const tabs = TABS.filter(({ tab }) => tab !== 'graph' || drawing.data || isGraphShown);
  const current = tabs.find(({ tab }) => tab === props.params.tab) ?? tabs[0];
  const hrefOf = (tab?: string): string => linkWith({ tab, event: undefined, find: undefined, only: undefined });
  useKeys(Object.fromEntries(tabs.map(({ tab }, index) => [index + 1, () => go(hrefOf(tab))])));
  return (
    <>
      <nav class="tabs" aria-label="Views of the run">
        {tabs.map(({ tab, label }) => (
          <a href={hrefOf(tab)} aria-current={tab === current.tab && 'page'}>
            {label}
          </a>
        ))}
      </nav>
      <current.View {...props} drawing={drawing} />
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
  const { run, timeline } = data ?? {};
  const isMissing = !run && error instanceof ApiError && error.status === 404;
  return (
    <div class="stack" key={data?.runId}>
      <div>
        <p class="crumbs">
          <a href={link('runs')}>Runs</a> /
        </p>
        <PageHead title={workflowId}>
          <Copy text={workflowId} what="workflow id" />
          {run && <StatusBadge status={run.paused ? 'PAUSED' : run.status} />}
          {run && <RunActions run={run} />}
        </PageHead>
      </div>
      {isMissing ? (
        <div class="card">
          <Empty icon="search" title="No such run">
            It was never started in this namespace, or it closed and its retention time has passed.
          </Empty>
        </div>
      ) : (
        <Await loaded={{ data: run && timeline!.events.length ? { run, timeline: timeline! } : undefined, error }}>
          {(both) => (
            <>
              <Facts {...both} />
              <InputAndOutcome {...both} />
              <Tabs {...both} params={params} />
            </>
          )}
        </Await>
      )}
    </div>
  );
}
