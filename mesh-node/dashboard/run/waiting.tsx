import type { ComponentChildren, JSX } from 'preact';
import type { RunDescription } from '../../http/types';
import { formatCount } from '../lib/format';
import { link, linkWith, runLink } from '../lib/router';
import { FailureChain } from '../ui/failure';
import { Icon } from '../ui/icon';
import { Card } from '../ui/layout';
import { Relative } from '../ui/time';
import { openResume } from './actions';
import type { Step, Timeline } from './timeline';
import { KINDS } from './timeline-view';

const MAX_SHOWN = 5;

type Pending = RunDescription['pendingActivities'][number];

function progressOf({ state, attempt, nextAttemptTime, taskQueue, lastWorkerIdentity }: Pending): ComponentChildren {
  if (state === 'CANCEL_REQUESTED') return 'was asked to cancel';
  if (state === 'STARTED') return `is on attempt ${attempt}${lastWorkerIdentity ? `, at ${lastWorkerIdentity}` : ''}`;
  if (nextAttemptTime)
    return (
      <>
        has attempt {attempt} due <Relative at={nextAttemptTime} />
      </>
    );
  return (
    <>
      is queued on <a href={link('mesh')}>{taskQueue}</a>
    </>
  );
}

function prospectOf({ kind, dueMs, target, startMs }: Step, { workflowId }: RunDescription): ComponentChildren {
  if (dueMs)
    return (
      <>
        fires <Relative at={dueMs} />
      </>
    );
  if (kind === 'child')
    return (
      <>
        runs as <a href={runLink(target!)}>{target!.workflowId}</a>
      </>
    );
  if (kind === 'escalation')
    return (
      <>
        waits for <a href={link('escalations', { workflowId })}>a person</a>
      </>
    );
  return (
    <>
      {kind}, begun <Relative at={startMs} />
    </>
  );
}

/** What must happen before an open run can go on. */
export function Waiting({ run, timeline }: { run: RunDescription; timeline: Timeline }): JSX.Element {
  const open = timeline.steps.filter(({ state }) => state === 'open');
  const pendingOf = (step: Step): Pending | undefined =>
    run.pendingActivities.find(({ activityId }) => activityId === step.activityId);
  const failing = new Set(
    run.pendingActivities.filter(({ lastFailure }) => lastFailure).map(({ activityId }) => activityId),
  );
  const shown = open
    .toSorted((a, b) => Number(failing.has(b.activityId!)) - Number(failing.has(a.activityId!)))
    .slice(0, MAX_SHOWN);
  const hasBegun = timeline.events.some(({ type }) => type === 'activated');
  const isDelayed = run.executionTime !== undefined && Date.parse(run.executionTime) > Date.now();

  function item(step: Step): JSX.Element {
    const pending = pendingOf(step);
    return (
      <li key={step.id} data-tone={pending?.lastFailure ? 'amber' : 'blue'}>
        <Icon name={KINDS[step.kind].icon} />
        <p>
          <a class="strong" href={linkWith({ tab: undefined, event: String(step.id) })}>
            {step.name}
          </a>{' '}
          <span class="soft">{pending ? progressOf(pending) : prospectOf(step, run)}</span>
        </p>
        {step.token !== undefined && (
          <button class="button small" onClick={() => openResume(step.token!)}>
            Resume
          </button>
        )}
        {pending?.lastFailure && <FailureChain failure={pending.lastFailure} isBrief />}
      </li>
    );
  }

  return (
    <Card title="Waiting for">
      <ul class="waits">
        {run.blockedBy?.map(({ message }) => (
          <li key={message} data-tone="amber">
            <Icon name="alert" />
            <p>{message}</p>
          </li>
        ))}
        {shown.map(item)}
        {open.length === 0 && (
          <li data-tone="blue">
            <Icon name={hasBegun ? 'signal' : 'clock'} />
            <p>
              {hasBegun ? (
                'A signal or an update. It has no activity, timer or child open.'
              ) : isDelayed ? (
                <>
                  Its start, <Relative at={run.executionTime!} />.
                </>
              ) : (
                <>
                  A node that runs the workflows of <a href={link('mesh')}>{run.taskQueue}</a>.
                </>
              )}
            </p>
          </li>
        )}
      </ul>
      {open.length > MAX_SHOWN && (
        <footer>
          <a href={linkWith({ tab: undefined, only: 'open' })}>{formatCount(open.length - MAX_SHOWN)} more</a>
        </footer>
      )}
    </Card>
  );
}
