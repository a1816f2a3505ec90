import type { ComponentChildren, JSX } from 'preact';
import type { HistoryEvent, RunDescription } from '../../http/types';
import { formatDuration, sentence } from '../lib/format';
import { amend, linkWith, runLink } from '../lib/router';
import { OperatorButton } from '../ui/controls';
import { FailureChain } from '../ui/failure';
import { Fact, Labelled, SidePanel } from '../ui/layout';
import { Badge, type Tone } from '../ui/status';
import { Elapsed, formatTime, Relative, Time } from '../ui/time';
import { Value, Values } from '../ui/value';
import { ActivityMenu, mostAttemptsOf, optionsOf } from './activity-actions';
import { Attempts, failingOf } from './attempts';
import { InFull } from './in-full';
import { openReset } from './reset-dialog';
import { type Step, type StepState, Timeline } from './timeline';

const TONES: Record<StepState, Tone> = {
  open: 'blue',
  completed: 'green',
  failed: 'red',
  cancelled: 'grey',
  abandoned: 'grey',
};

interface PanelProps {
  run: RunDescription;
  title: string;
  eventId: number;
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export function Panel({ run, title, eventId, tools, children }: PanelProps): JSX.Element {
  const controls = (
    <>
      <OperatorButton onClick={() => openReset(run, eventId)}>Reset to here</OperatorButton>
      {tools}
    </>
  );
  return (
    <SidePanel title={title} tools={controls} onClose={() => amend({ event: undefined })}>
      {children}
    </SidePanel>
  );
}

interface StepProps {
  run: RunDescription;
  step: Step;
  pending?: RunDescription['pendingActivities'][number];
}

export function StepDetail({ run, step, pending }: StepProps): JSX.Element {
  const [first] = step.events;
  const settings = first.type === 'activityScheduled' ? first.settings : undefined;
  const attempts = step.attempts ?? pending?.attempt;
  const options = settings && optionsOf(step, pending);
  const most = options && mostAttemptsOf(options);
  const failing = failingOf(run, step);
  const duration = (ms?: number): string | undefined => (ms === undefined ? ms : formatDuration(ms));

  function payloads(events: HistoryEvent[]): ComponentChildren {
    const { input, output, failure = failing?.lastFailure } = new Timeline(events).steps[0];
    return (
      <>
        {failure && (
          <Labelled name={failing ? 'Last failure' : 'Failure'}>
            <FailureChain failure={failure} />
          </Labelled>
        )}
        {failing && <Attempts failing={failing} />}
        {input && (
          <Labelled name="Input">
            <Values payloads={input} />
          </Labelled>
        )}
        {output && (
          <Labelled name="Result">
            <Values payloads={output} />
          </Labelled>
        )}
      </>
    );
  }

  return (
    <Panel
      run={run}
      title={step.name}
      eventId={step.id}
      tools={pending && <ActivityMenu run={run} step={step} pending={pending} />}
    >
      <dl class="facts">
        <Fact name={step.kind}>
          {step.isInstant && !step.failure ? (
            (step.remark ?? 'Recorded')
          ) : (
            <>
              <Badge tone={TONES[step.state]}>{pending?.paused ? 'Paused' : sentence(step.state)}</Badge> {step.remark}
            </>
          )}
        </Fact>
        <Fact name={step.isInstant ? 'At' : 'Began'}>
          <Time at={step.startMs} />
        </Fact>
        <Fact name="Took">{!step.isInstant && <Elapsed from={step.startMs} to={step.endMs} />}</Fact>
        <Fact name="Due">{step.dueMs && <Time at={step.dueMs} />}</Fact>
        <Fact name="Attempt">{attempts && `${attempts}${most ? ` of ${most}` : ''}`}</Fact>
        <Fact name="Next attempt">{pending?.nextAttemptTime && <Relative at={pending.nextAttemptTime} />}</Fact>
        <Fact name="Sent by">{first.identity}</Fact>
        <Fact name="Ended by">
          {step.events.find((event) => event.type === 'activityClosed' && event.byOperator) && 'An operator'}
        </Fact>
        <Fact name="Worker">{pending?.lastWorkerIdentity}</Fact>
        <Fact name="Task queue">{settings && (settings.taskQueue ?? run.taskQueue)}</Fact>
        <Fact name="Start to close">{duration(options?.startToCloseTimeout)}</Fact>
        <Fact name="Schedule to close">{duration(options?.scheduleToCloseTimeout)}</Fact>
        <Fact name="Heartbeat timeout">{duration(options?.heartbeatTimeout)}</Fact>
        <Fact name="Run">
          {step.target && (
            <a class="mono" href={runLink(step.target)}>
              {step.target.workflowId}
            </a>
          )}
        </Fact>
      </dl>
      <InFull run={run} events={step.events}>
        {payloads}
      </InFull>
      {pending?.heartbeatDetails !== undefined && (
        <Labelled name="Heartbeat">
          <Value payload={pending.heartbeatDetails} />
        </Labelled>
      )}
      <Labelled name="Events">
        {step.events.map(({ eventId, type, atMs }) => (
          <p class="row mono">
            <a href={linkWith({ tab: 'history', event: String(eventId), find: undefined })}>
              {eventId} {type}
            </a>
            <span class="soft push">{formatTime(atMs).slice(11)}</span>
          </p>
        ))}
      </Labelled>
    </Panel>
  );
}
