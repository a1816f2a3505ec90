import type { ComponentChildren, JSX } from 'preact';
import type { RunDescription, ThrottleList } from '../../http/types';
import { get, post, runPath } from '../lib/api';
import { formatCount } from '../lib/format';
import { link, linkWith, runLink } from '../lib/router';
import { confirmed } from '../mesh/confirmed';
import { describeTarget } from '../mesh/targets';
import { lift, lostByLift } from '../mesh/throttle-dialog';
import { Consequences } from '../ui/consequences';
import { ActionButton, OperatorButton } from '../ui/controls';
import { openPreview } from '../ui/dialog';
import { Icon } from '../ui/icon';
import { Card } from '../ui/layout';
import { useNow } from '../ui/time';
import { openResume } from './actions';
import { ActivityMenu, steer } from './activity-actions';
import { FoldedFailure } from './attempts';
import { openMigrate, resumeRun } from './run-actions';
import type { Timeline } from './timeline';
import { KINDS } from './timeline-view';
import { type Wait, waitsOf } from './waits';

const MAX_STEPS_SHOWN = 5;

function openLift(throttle: NonNullable<Wait['throttle']>): void {
  openPreview({
    title: `Lift the throttle on ${describeTarget(throttle)}?`,
    read: (signal) => get<ThrottleList>('throttle', signal),
    show: (list) => ({
      body: (
        <Consequences
          warns={['It is lifted for every run that it covers, and not for this one alone.']}
          loses={[lostByLift(list, throttle)]}
        />
      ),
      action: {
        label: 'Lift throttle',
        run: async () => confirmed('Lifted the throttle.', await lift(throttle)),
      },
    }),
  });
}

function remedyOf(run: RunDescription, { remedy, step, pending, throttle }: Wait): ComponentChildren {
  switch (remedy) {
    case 'resumeRun':
      return <ActionButton run={() => resumeRun(run)}>Resume run</ActionButton>;
    case 'retryRun': {
      const retry = (): Promise<string> => post(runPath(run, '/retry')).then(() => 'Asked for another try.');
      return <ActionButton run={retry}>Try now</ActionButton>;
    }
    case 'migrate':
      return <OperatorButton onClick={() => openMigrate(run)}>Move to another version</OperatorButton>;
    case 'lift':
      return <OperatorButton onClick={() => openLift(throttle!)}>Lift</OperatorButton>;
    case 'retryActivity':
      return <ActionButton run={() => steer(run, pending!, 'retry')}>Retry now</ActionButton>;
    case 'resumeActivity':
      return <ActionButton run={() => steer(run, pending!, 'resume')}>Resume</ActionButton>;
    case 'mesh':
      return (
        <a class="button small" href={link('mesh')}>
          See the nodes
        </a>
      );
    case undefined:
      return (
        step?.token !== undefined && <OperatorButton onClick={() => openResume(step.token!)}>Resume</OperatorButton>
      );
  }
}

function Item({ run, wait }: { run: RunDescription; wait: Wait }): JSX.Element {
  const { text, isTrouble, step, pending } = wait;
  return (
    <li data-tone={isTrouble ? 'amber' : 'blue'}>
      <Icon name={step ? KINDS[step.kind].icon : isTrouble ? 'alert' : 'signal'} />
      {step ? (
        <p>
          <a class="strong" href={linkWith({ tab: undefined, event: String(step.id) })}>
            {step.name}
          </a>{' '}
          <span class="soft">
            {text} {step.kind === 'child' && <a href={runLink(step.target!)}>{step.target!.workflowId}</a>}
            {step.kind === 'escalation' && <a href={link('escalations', { workflowId: run.workflowId })}>a person</a>}
          </span>
        </p>
      ) : (
        <p>{text}</p>
      )}
      <div class="row">
        {remedyOf(run, wait)}
        {pending && <ActivityMenu run={run} step={step!} pending={pending} />}
      </div>
      {pending?.lastFailure && <FoldedFailure failure={pending.lastFailure} />}
    </li>
  );
}

/** What must happen before an open run can go on. */
export function Waiting({ run, timeline }: { run: RunDescription; timeline: Timeline }): JSX.Element {
  const waits = waitsOf(run, timeline, useNow());
  const hidden = Math.max(0, timeline.openSteps.length - MAX_STEPS_SHOWN);
  return (
    <Card title="Waiting for">
      <ul class="waits">
        {waits.slice(0, waits.length - hidden).map((wait) => (
          <Item key={wait.step?.id} run={run} wait={wait} />
        ))}
      </ul>
      {hidden > 0 && (
        <footer>
          <a href={linkWith({ tab: undefined, only: 'open' })}>{formatCount(hidden)} more</a>
        </footer>
      )}
    </Card>
  );
}
