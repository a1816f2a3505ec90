import type { JSX } from 'preact';
import type { RunSummary } from '../../http/types';
import { canOperate } from '../lib/api';
import { formatCount } from '../lib/format';
import { equals } from '../lib/query';
import { linkWith, runLink } from '../lib/router';
import { displayName } from '../run/timeline';
import { Table } from '../ui/layout';
import { Badge, StatusBadge } from '../ui/status';
import { Elapsed, Relative } from '../ui/time';
import type { Selection } from './selection';

/** A name with spaces around it is put in quotes, since they could not be seen otherwise. */
function visible(name: string): JSX.Element | string {
  return name === name.trim() ? name : <span class="spaced">{JSON.stringify(name)}</span>;
}

function narrowed(field: string, value: string): string {
  return linkWith({ q: equals(field, value), page: undefined });
}

function State({ run: { status, paused, pausedByOperator } }: { run: RunSummary }): JSX.Element {
  if (status !== 'RUNNING' || !(paused ?? pausedByOperator)) return <StatusBadge status={status} />;
  if (paused) return <StatusBadge status="PAUSED" />;
  return (
    <Badge tone="grey" icon="pause">
      Paused by an operator
    </Badge>
  );
}

export function RunTable({ runs, selection }: { runs: RunSummary[]; selection: Selection }): JSX.Element {
  // A batch changes only the latest run of a workflow id.
  const latest = new Map<string, RunSummary>();
  for (const run of runs) {
    const other = latest.get(run.workflowId);
    if (run.status !== 'CONTINUED_AS_NEW' && (!other || other.startTime < run.startTime))
      latest.set(run.workflowId, run);
  }
  const checkbox = (label: string, some: RunSummary[]): JSX.Element => (
    <input
      type="checkbox"
      aria-label={label}
      disabled={some.length === 0}
      checked={some.length > 0 && some.every(selection.has)}
      onChange={(event) => selection.set(some, event.currentTarget.checked)}
    />
  );
  const ticks: [JSX.Element, string] = [checkbox('Select the runs of this page', [...latest.values()]), 'slim'];

  const row = (run: RunSummary): JSX.Element => (
    <tr key={run.runId}>
      {canOperate() && (
        <td class="slim">{latest.get(run.workflowId) === run && checkbox(`Select ${run.workflowId}`, [run])}</td>
      )}
      <td class="slim">
        <State run={run} />
      </td>
      <td>
        <a class="strong" data-row href={runLink(run)} title={run.workflowId}>
          {visible(run.workflowId)}
        </a>
      </td>
      <td class="wide-only">
        <a tabIndex={-1} href={narrowed('WorkflowType', run.type)}>
          {visible(displayName(run.type))}
        </a>
      </td>
      <td class="wide-only soft">
        <a tabIndex={-1} href={narrowed('TaskQueue', run.taskQueue)}>
          {visible(run.taskQueue)}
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
  return (
    <Table
      columns={[
        ...(canOperate() ? [ticks] : []),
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
  );
}
