import type { ComponentChildren, JSX } from 'preact';
import type { RunDescription } from '../../http/types';
import { post, runPath } from '../lib/api';
import { formatBytes, plural, sentence } from '../lib/format';
import { equals } from '../lib/query';
import { link, runLink } from '../lib/router';
import { ActionButton } from '../ui/dialog';
import { FailureChain } from '../ui/failure';
import { Card, Fact } from '../ui/layout';
import { Elapsed, Relative, Time } from '../ui/time';
import { Copy, Values } from '../ui/value';
import { InFull } from './in-full';
import { displayName, type EventOf, type Timeline } from './timeline';
import { Waiting } from './waiting';

interface Props {
  run: RunDescription;
  timeline: Timeline;
}

export function Facts({ run, timeline }: Props): JSX.Element {
  const { workflowId, runId, parentExecution: parent, rootExecution: root } = run;
  const { spec, lineage } = timeline.events[0] as EventOf<'started'>;
  const others = (field: string, value: string, text = value): JSX.Element => (
    <a href={link('runs', { q: equals(field, value) })}>{text}</a>
  );
  const relative = (other?: string): ComponentChildren =>
    other && (
      <a class="mono" href={runLink({ workflowId, runId: other })}>
        {other.slice(0, 8)}
      </a>
    );
  return (
    <dl class="facts card padded">
      <Fact name="Type">{others('WorkflowType', run.type, displayName(run.type))}</Fact>
      <Fact name="Task queue">{others('TaskQueue', run.taskQueue)}</Fact>
      <Fact name="Started">
        <Time at={run.startTime} />
      </Fact>
      <Fact name="Duration">
        <Elapsed from={run.startTime} to={run.closeTime} />
      </Fact>
      <Fact name="History">
        {plural(run.historyLength, 'event')}, {formatBytes(run.historySize)}
      </Fact>
      <Fact name="Run id">
        <span class="mono" title={runId}>
          {runId.slice(0, 8)}
        </span>
        <Copy text={runId} what="run id" />
      </Fact>
      <Fact name="Version">{run.version}</Fact>
      <Fact name="Attempt">{lineage.attempt > 1 && lineage.attempt}</Fact>
      <Fact name="Cron">{spec.cronSchedule}</Fact>
      <Fact name="Schedule">
        {spec.scheduleId && <a href={link('schedule', { id: spec.scheduleId })}>{spec.scheduleId}</a>}
      </Fact>
      <Fact name="Parent">{parent && <a href={runLink(parent)}>{parent.workflowId}</a>}</Fact>
      <Fact name="Root">
        {parent && root && root.runId !== parent.runId && <a href={runLink(root)}>{root.workflowId}</a>}
      </Fact>
      <Fact name="First run">
        {lineage.chainId !== runId && lineage.chainId !== lineage.previousRunId && relative(lineage.chainId)}
      </Fact>
      <Fact name="Previous run">{relative(lineage.previousRunId)}</Fact>
      <Fact name="Next run">{relative(run.nextRunId)}</Fact>
      <Fact name="Reset from">{relative(run.resetFrom?.runId)}</Fact>
      <Fact name="Reset to">{relative(run.resetTo?.runId)}</Fact>
      <Fact name="Reset because">{(run.resetTo ?? run.resetFrom)?.reason}</Fact>
      <Fact name="Summary">{spec.staticSummary}</Fact>
    </dl>
  );
}

/** Why the run failed or is paused, if it did or is. */
function Trouble({ run }: { run: RunDescription }): JSX.Element | null {
  const { paused, failure } = run;
  if (paused) {
    const retry = (): Promise<string> => post(runPath(run, '/retry')).then(() => 'Asked for another try.');
    const tools = (
      <>
        <span class="soft">
          Since <Relative at={paused.since} />, after {plural(paused.attempts, 'attempt')}. Next{' '}
          <Relative at={paused.nextAttemptTime} />.{' '}
          {run.version === undefined
            ? 'It goes on once the code is fixed.'
            : 'It is pinned to its version, so migrate it to a fixed one.'}
        </span>
        <span class="push">
          <ActionButton run={retry}>Try now</ActionButton>
        </span>
      </>
    );
    return (
      <Card title="Paused by a bug" tone="amber" tools={tools}>
        <div class="padded">
          <FailureChain failure={paused.failure} />
        </div>
      </Card>
    );
  }
  if (!failure || run.status !== 'FAILED') return null;
  return (
    <Card title="Failure" tone="red">
      <div class="padded">
        <FailureChain failure={failure} />
      </div>
    </Card>
  );
}

function ending(run: RunDescription, { outcome }: EventOf<'closed'>): ComponentChildren {
  switch (outcome.status) {
    case 'COMPLETED':
      return <Values payloads={[outcome.result]} />;
    case 'CANCELLED':
      return outcome.details?.length ? (
        <Values payloads={outcome.details} />
      ) : (
        <p class="soft">Cancelled, with no details.</p>
      );
    case 'TERMINATED':
      return <p>{outcome.reason || <span class="soft">No reason was given.</span>}</p>;
    case 'CONTINUED_AS_NEW':
      return (
        <div class="stack tight">
          <p>
            The <a href={runLink({ ...run, runId: run.nextRunId })}>next run</a> began with this input. Go to the{' '}
            <a href={runLink({ workflowId: run.workflowId })}>latest run</a>.
          </p>
          <Values payloads={outcome.next.args} />
        </div>
      );
    default:
      return <p class="soft">The run was still open at its deadline.</p>;
  }
}

function OperatorPause({ run }: { run: RunDescription }): JSX.Element | null {
  const pause = run.pausedByOperator;
  if (!pause) return null;
  return (
    <Card title="Paused by an operator" tone="amber">
      <p class="padded">
        Since <Relative at={pause.since} />
        {pause.identity && `, by ${pause.identity}`}
        {pause.reason && `: ${pause.reason}`}. It goes on after <code>jetmesh resume</code>.
      </p>
    </Card>
  );
}

export function InputAndOutcome({ run, timeline }: Props): JSX.Element {
  const last = timeline.events.at(-1)!;
  return (
    <div class={run.paused || run.status === 'FAILED' ? 'columns lopsided' : 'columns'}>
      <OperatorPause run={run} />
      <Trouble run={run} />
      <Card title="Input">
        <div class="padded">
          <InFull run={run} events={[timeline.events[0]]}>
            {([started]) => <Values payloads={(started as EventOf<'started'>).spec.args} />}
          </InFull>
        </div>
      </Card>
      {run.status === 'RUNNING' && !run.paused && <Waiting run={run} timeline={timeline} />}
      {last.type === 'closed' && run.status !== 'FAILED' && run.status !== 'RUNNING' && (
        <Card title={run.status === 'COMPLETED' ? 'Result' : sentence(run.status)}>
          <div class="padded">
            <InFull run={run} events={[last]}>
              {([closed]) => ending(run, closed as EventOf<'closed'>)}
            </InFull>
          </div>
        </Card>
      )}
    </div>
  );
}
