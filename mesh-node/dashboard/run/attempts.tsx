import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Failure, RunDescription } from '../../http/types';
import { briefFailure, FailureChain, rootCauseOf } from '../ui/failure';
import { Labelled } from '../ui/layout';
import { Relative } from '../ui/time';
import { useDecoded } from '../ui/value';
import type { Step } from './timeline';

/** What is known of the failed attempts of an activity that is pending, or was when its run was ended. */
export type Failing = NonNullable<RunDescription['abandonedActivities']>[number];

export function failingOf(run: RunDescription, { state, activityId }: Step): Failing | undefined {
  const activities = state === 'open' ? run.pendingActivities : state === 'abandoned' ? run.abandonedActivities : [];
  return activities?.find((activity) => activity.activityId === activityId);
}

/** A failure's root cause on one line, decoded if a codec hides it. */
export function RootCause({ failure }: { failure: Failure }): JSX.Element {
  const root = rootCauseOf(failure);
  const hidden = useDecoded(root.encodedAttributes).data?.value as { message: string; stack_trace: string } | undefined;
  return <>{briefFailure(hidden ? { ...root, message: hidden.message, stack: hidden.stack_trace } : root)}</>;
}

/** The root cause, which opens to the whole chain. */
export function FoldedFailure({ failure }: { failure: Failure }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  return (
    <details class="folded" onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>
        <RootCause failure={failure} />
      </summary>
      {isOpen && <FailureChain failure={failure} isBrief />}
    </details>
  );
}

export function Attempts({ failing }: { failing: Failing }): JSX.Element | null {
  const { recentFailures: failures = [] } = failing;
  if (failures.length === 0) return null;
  return (
    <Labelled name={failures[0].attempt > 1 ? `The last ${failures.length} failed attempts` : 'Failed attempts'}>
      <ol class="attempts" aria-label="Failed attempts">
        {failures.toReversed().map(({ attempt, time, failure }) => (
          <li key={attempt}>
            <p>
              <b>Attempt {attempt}</b>{' '}
              <span class="soft">
                <Relative at={time} />
              </span>
            </p>
            <FoldedFailure failure={failure} />
          </li>
        ))}
      </ol>
    </Labelled>
  );
}
