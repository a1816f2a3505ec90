import type { ComponentChildren, JSX } from 'preact';
import type { RunDescription } from '../../http/types';
import { formatBytes, plural, sentence } from '../lib/format';
import { equals } from '../lib/query';
import { link, linkWith, runLink } from '../lib/router';
import { FailureChain } from '../ui/failure';
import { Card, Fact } from '../ui/layout';
import { Elapsed, Relative, Time } from '../ui/time';
import { Copy, Values } from '../ui/value';
import { InFull } from './in-full';
import { displayName, type EventOf, type Timeline } from './timeline';
import { Waiting } from './waiting';

const MAX_ABANDONED_SHOWN = 3;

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
      <Fact name="Next run">{run.nextRunId !== run.resetTo?.runId && relative(run.nextRunId)}</Fact>
      <Fact name="Other runs">
        {(lineage.chainId !== runId || run.nextRunId || run.resetTo) &&
          others('WorkflowId', workflowId, 'All of this id')}
      </Fact>
      <Fact name="Summary">{spec.staticSummary}</Fact>
    </dl>
  );
}

/** Why the run failed or is paused, if it did or is. */
function Trouble({ run }: { run: RunDescription }): JSX.Element | null {
  const { paused, failure } = run;
  if (paused) {
    const tools = (
      <span class="soft">
        Since <Relative at={paused.since} />, after {plural(paused.attempts, 'attempt')}.
        {!run.pausedByOperator && (
          <>
            {' '}
            Next <Relative at={paused.nextAttemptTime} />.
          </>
        )}
      </span>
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
            The <a href={runLink({ ...run, runId: run.nextRunId })}>next run</a> began with this input.
          </p>
          <Values payloads={outcome.next.args} />
        </div>
      );
    default:
      return <p class="soft">The run was still open at its deadline.</p>;
  }
}

/** What the run was retrying when it was ended from outside, which is often why it was. */
function Abandoned({ run: { abandonedActivities = [] } }: { run: RunDescription }): JSX.Element {
  return (
    <>
      {abandonedActivities.slice(0, MAX_ABANDONED_SHOWN).map(({ activityType, lastFailure }) => (
        <div class="stack tight">
          <p>
            <b>{displayName(activityType)}</b> was being retried. Its last error:
          </p>
          <FailureChain failure={lastFailure!} isBrief />
        </div>
      ))}
      {abandonedActivities.length > MAX_ABANDONED_SHOWN && (
        <a href={linkWith({ tab: undefined, only: 'trouble' })}>
          {abandonedActivities.length - MAX_ABANDONED_SHOWN} more
        </a>
      )}
    </>
  );
}

export function InputAndOutcome({ run, timeline }: Props): JSX.Element {
  const last = timeline.events.at(-1)!;
  const isOpen = run.status === 'RUNNING';
  const input = (
    <Card title="Input">
      <div class="padded">
        <InFull run={run} events={[timeline.events[0]]}>
          {([started]) => <Values payloads={(started as EventOf<'started'>).spec.args} />}
        </InFull>
      </div>
    </Card>
  );
  if (isOpen || run.status === 'FAILED') {
    return (
      <div class="columns lopsided run-state">
        <div class="stack">
          {isOpen && <Waiting run={run} timeline={timeline} />}
          <Trouble run={run} />
        </div>
        {input}
      </div>
    );
  }
  return (
    <div class="columns">
      {input}
      {last.type === 'closed' && (
        <Card title={run.status === 'COMPLETED' ? 'Result' : sentence(run.status)}>
          <div class="padded stack">
            <InFull run={run} events={[last]}>
              {([closed]) => ending(run, closed as EventOf<'closed'>)}
            </InFull>
            <Abandoned run={run} />
          </div>
        </Card>
      )}
    </div>
  );
}
