import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { RunDescription, RunList, RunSummary } from '../../http/types';
import { get } from '../lib/api';
import { useLoad } from '../lib/load';
import { equals, quote } from '../lib/query';
import { link, queryString, runLink } from '../lib/router';
import { Icon } from '../ui/icon';
import { Await, Card } from '../ui/layout';
import { StatusBadge } from '../ui/status';
import { Elapsed } from '../ui/time';
import { displayName, type Timeline } from './timeline';
import type { ViewProps } from './timeline-view';

const PER_LEVEL = 50;
/** Each open branch reads its own list, so those below the first level do so less often. */
const BRANCH_EVERY_MS = 10_000;
const NOT_CONTINUED = 'ExecutionStatus != "ContinuedAsNew"';

/** The children that a reset has kept still name the run that started them. */
function childrenOf(run: RunDescription, { steps }: Timeline): string {
  const startMs = Date.parse(run.startTime);
  const kept = steps.filter((step) => step.kind === 'child' && step.target && step.startMs < startMs);
  const own = `${equals('ParentRunId', run.runId)} AND ${NOT_CONTINUED}`;
  if (kept.length === 0) return own;
  return `(${own}) OR RunId IN (${kept
    .slice(-PER_LEVEL)
    .map(({ target }) => quote(target!.runId!))
    .join(', ')})`;
}

/** By workflow id, since a child that has continued as new may have started children in any of its runs. */
function descendantsOf({ workflowId, rootExecution }: RunSummary): string {
  const latestRuns = `${equals('ParentWorkflowId', workflowId)} AND ${NOT_CONTINUED}`;
  return rootExecution ? `${latestRuns} AND ${equals('RootRunId', rootExecution.runId)}` : latestRuns;
}

function Branch({ run }: { run: RunSummary }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  return (
    <li>
      <div class="branch">
        <button
          class="button bare"
          aria-label={`Children of ${run.workflowId}`}
          aria-expanded={isOpen}
          onClick={() => setOpen(!isOpen)}
        >
          <Icon name="play" />
        </button>
        <a class="clip strong" href={runLink(run)}>
          {run.workflowId}
        </a>
        <span class="clip soft wide-only">{displayName(run.type)}</span>
        <span class="push soft mono wide-only">
          <Elapsed from={run.startTime} to={run.closeTime} />
        </span>
        <StatusBadge
          status={run.status === 'RUNNING' && (run.paused || run.pausedByOperator) ? 'PAUSED' : run.status}
        />
      </div>
      {isOpen && <Level query={descendantsOf(run)} everyMs={BRANCH_EVERY_MS} />}
    </li>
  );
}

function Level({ query, everyMs }: { query: string; everyMs?: number }): JSX.Element {
  const url = `workflows${queryString({ query, pageSize: PER_LEVEL, includeBuiltIn: true })}`;
  const loaded = useLoad((signal) => get<RunList>(url, signal), [url], everyMs);
  return (
    <Await loaded={loaded}>
      {({ workflows, nextPageToken }) => (
        <ul class="tree">
          {workflows.map((run) => (
            <Branch key={run.runId} run={run} />
          ))}
          {workflows.length === 0 && <li class="branch soft">No children, or none that is still kept.</li>}
          {nextPageToken && (
            <li class="branch soft">
              <span>
                These are the first {PER_LEVEL}. <a href={link('runs', { q: query })}>List them all</a>
              </span>
            </li>
          )}
        </ul>
      )}
    </Await>
  );
}

export function ChildrenView({ run, timeline }: ViewProps): JSX.Element {
  return (
    <Card title="Children">
      <Level query={childrenOf(run, timeline)} />
    </Card>
  );
}
