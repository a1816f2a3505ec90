import type { JSX } from 'preact';
import type { RunDescription } from '../../http/types';
import { sentence } from '../lib/format';
import { link, runLink } from '../lib/router';
import { Notice } from '../ui/layout';
import { Relative } from '../ui/time';

/** Says where a run came from by a reset, and where its workflow has gone since. */
export function Lineage({ run, latest }: { run: RunDescription; latest?: RunDescription }): JSX.Element {
  const { workflowId, resetFrom, resetTo } = run;
  const later = latest?.runId === run.runId ? undefined : latest;
  const because = (reason?: string): string => (reason ? ` Reason: ${reason}` : '');
  return (
    <>
      {resetTo && (
        <Notice tone="amber">
          This run was reset <Relative at={resetTo.time} />, which made{' '}
          <a href={runLink({ workflowId, runId: resetTo.runId })}>a new run</a>.{because(resetTo.reason)}
        </Notice>
      )}
      {later && later.runId !== resetTo?.runId && (
        <Notice tone="blue">
          The workflow has gone on. Its <a href={runLink(later)}>latest run</a> is marked {sentence(later.status)}.
          {later.status === 'RUNNING' && !resetTo && ' What you send or stop from here reaches that one.'}
        </Notice>
      )}
      {resetFrom && (
        <Notice tone="grey">
          A reset made this run from <a href={runLink({ workflowId, runId: resetFrom.runId })}>an earlier run</a>,
          keeping all before{' '}
          <a
            href={link('run', {
              id: workflowId,
              run: resetFrom.runId,
              tab: 'history',
              event: String(resetFrom.eventId),
            })}
          >
            event {resetFrom.eventId}
          </a>
          .{because(resetFrom.reason)}
        </Notice>
      )}
    </>
  );
}
