// What each kind of batch asks, says and sends. `batch.tsx` puts that into a dialog.
import type { ComponentChildren, JSX } from 'preact';
import type { BatchReport } from '../../http/types';
import { type Fields, readArguments, readName, required } from '../lib/fields';
import { formatCount, plural } from '../lib/format';
import { ARGUMENTS_FIELD } from '../run/actions';
import { DESCENDANTS_FIELD, versionOf } from '../run/run-actions';
import { describeRepeats } from '../run/reset-dialog';
import type { Deployment } from '../mesh/version-dialogs';
import { Consequences } from '../ui/consequences';
import { Field } from '../ui/field';

/** What is known of a batch's runs before it is previewed. */
export interface Hints {
  /** The one version that they are on. */
  version?: string;
}

/** What a dry run has found. */
export interface Preview extends BatchReport {
  /** How many open children its runs have. Unset if there are too many runs to ask for. */
  children?: number;
}

export interface Operation {
  /** Under `batches/`. */
  route: string;
  /** The word on the button that opens its dialog. */
  name: string;
  /** The dialog's button, given the runs as in `3 runs`. */
  label(runs: string): string;
  done(runs: string): string;
  /** The dialog's question, if its name and the runs do not make one. */
  title?: string;
  isDangerous?: boolean;
  /** Set if its request has a `reason`, which is kept with each run. */
  keepsReason?: boolean;
  /** Set if it takes closed runs too. */
  takesClosed?: boolean;
  /** Set if it sets work going, which a service downstream may not want all at once. */
  wakesRuns?: boolean;
  needsVersions?: boolean;
  countsChildren?: boolean;
  explanation: string;
  consequences?(preview: Preview): ComponentChildren;
  fields?(versions: Deployment[], hints: Hints): ComponentChildren;
  /** The part of the request that decides which runs are changed. The preview is read again when it changes. */
  choices?(fields: Fields): object;
  /** The user's own values, which may have to be encoded first. */
  values?(fields: Fields): unknown[];
  /** The rest of the request. */
  details?(fields: Fields, values: unknown[]): object;
}

function worded(name: string, done: string): Pick<Operation, 'route' | 'name' | 'label' | 'done'> {
  return { route: name.toLowerCase(), name, label: (runs) => `${name} ${runs}`, done: (runs) => `${done} ${runs}.` };
}

function aboutChildren({ children }: Preview, fate: string): string | false {
  if (children === undefined) return `They may have open children, which are not counted here. ${fate}`;
  return (
    children > 0 &&
    `${plural(children, 'open child workflow')} of theirs ${children === 1 ? 'is' : 'are'} affected too. ${fate}`
  );
}

const TERMINATED_TOO = 'Unless its code chose otherwise, a child is terminated with its parent.';
const descendantsOf = (fields: Fields): object => ({ descendants: fields.descendants === 'terminate' });

/** The active version comes first, since it is the likeliest fix, and then the newest. */
function codeOptions(versions: Deployment[], { version: present }: Hints): Record<string, string> {
  const others = versions
    .filter(({ version }) => version !== present)
    .toSorted(
      (a, b) =>
        Number(b.state === 'active') - Number(a.state === 'active') ||
        Date.parse(b.deployedTime) - Date.parse(a.deployedTime),
    );
  const labelOf = ({ version, state }: Deployment): string =>
    state === 'inactive' ? version : `${version} (${state})`;
  return {
    ...Object.fromEntries(others.map((each) => [`=${each.version}`, labelOf(each)])),
    own: "The nodes' own code",
  };
}

function ResetFields({ versions, hints }: { versions: Deployment[]; hints: Hints }): JSX.Element {
  const suspects = hints.version === undefined ? versions.map(({ version }) => version) : [hints.version];
  const points = {
    failed: 'The failed step',
    ...Object.fromEntries(suspects.map((version) => [`=${version}`, `Before version ${version}`])),
    first: 'The beginning',
  };
  return (
    <div class="fields">
      <Field name="point" label="Go back to" options={points} />
      {versions.length > 0 && (
        <Field name="version" label="Code" options={{ same: 'The same', ...codeOptions(versions, hints) }} />
      )}
      <Field name="updates" label="Later updates" options={{ drop: 'Drop', reapply: 'Send again' }} />
    </div>
  );
}

export const SIGNAL: Operation = {
  ...worded('Signal', 'Signalled'),
  explanation: 'Each gets the signal once, however often it is sent from this dialog.',
  fields: () => (
    <>
      <Field name="signal" label="Name" required />
      {ARGUMENTS_FIELD}
    </>
  ),
  values: (fields) => readArguments(fields, 'args'),
  details: (fields, args) => ({ signal: required(readName, fields, 'signal'), args }),
};

export const CANCEL: Operation = {
  ...worded('Cancel', 'Asked'),
  done: (runs) => `Asked ${runs} to cancel.`,
  isDangerous: true,
  countsChildren: true,
  explanation: 'Each is asked to stop, and can clean up first. One that is paused cannot stop until it goes on.',
  consequences: (preview) => (
    <Consequences warns={[aboutChildren(preview, 'Unless its code chose otherwise, a child ends with its parent.')]} />
  ),
};

export const TERMINATE: Operation = {
  ...worded('Terminate', 'Terminated'),
  keepsReason: true,
  isDangerous: true,
  countsChildren: true,
  explanation: 'Each ends at once. None of its code runs again, so nothing is cleaned up.',
  consequences: (preview) => (
    <Consequences
      warns={[aboutChildren(preview, TERMINATED_TOO)]}
      loses={['the outcomes of their pending activities.']}
    />
  ),
  fields: () => DESCENDANTS_FIELD,
  details: descendantsOf,
};

export const DELETE: Operation = {
  ...worded('Delete', 'Deleted'),
  isDangerous: true,
  takesClosed: true,
  countsChildren: true,
  explanation:
    'One that is open is terminated first. Their ids are free at once, so a start that is sent again would run the workflow again. Children are not deleted.',
  consequences: (preview) => (
    <Consequences
      warns={[aboutChildren(preview, TERMINATED_TOO)]}
      loses={[
        "their histories, results, entities, streams and activities' dead letters, with those of their earlier runs. This cannot be undone.",
      ]}
    />
  ),
  fields: () => DESCENDANTS_FIELD,
  details: descendantsOf,
};

export const PAUSE: Operation = {
  ...worded('Pause', 'Paused'),
  keepsReason: true,
  explanation:
    'Their code does not run, and no attempt of an activity begins, until they are resumed. Running attempts and children go on, and timeouts still count.',
};

export const RESUME: Operation = {
  ...worded('Resume', 'Resumed'),
  keepsReason: true,
  wakesRuns: true,
  explanation: "This ends an operator's pause. A run that a bug has paused goes on once its code is fixed.",
};

export const MIGRATE: Operation = {
  ...worded('Migrate', 'Migrated'),
  keepsReason: true,
  wakesRuns: true,
  needsVersions: true,
  explanation:
    'Each is replayed on the other code first, and moves only if its history fits. It goes on from where it stands, so no step is done again.',
  fields: (versions, hints) => <Field name="version" label="Move to" options={codeOptions(versions, hints)} />,
  choices: ({ version }) => ({ version: versionOf(version) }),
};

export const RESET: Operation = {
  ...worded('Reset', 'Reset'),
  keepsReason: true,
  isDangerous: true,
  takesClosed: true,
  wakesRuns: true,
  needsVersions: true,
  explanation:
    'Each gets a new run, which keeps the history before that point and is sent the later signals again. Nothing that was done is undone.',
  consequences({ wouldForget }) {
    const { repeated, terminated, closedChildren, updates, cancels } = wouldForget!;
    return (
      <Consequences
        warns={[
          closedChildren > 0 &&
            `${plural(closedChildren, 'run')} ended as a child, and a parent does not get the new result. If the parent has failed too, reset only the parent, which starts its child again.`,
          terminated > 0 &&
            `${plural(terminated, 'open run')} ${terminated === 1 ? 'is' : 'are'} terminated. What one does until then is repeated too.`,
        ]}
        loses={[
          updates > 0 && `${plural(updates, 'update')}.`,
          cancels > 0 && `${formatCount(cancels)} ${cancels === 1 ? 'request' : 'requests'} to cancel.`,
        ]}
        repeats={describeRepeats(repeated)}
      />
    );
  },
  fields: (versions, hints) => <ResetFields versions={versions} hints={hints} />,
  choices: ({ point, version, updates }) => ({
    ...(point.startsWith('=') ? { beforeVersion: point.slice(1) } : { eventId: point }),
    version: versionOf(version),
    reapplyUpdates: updates === 'reapply',
  }),
};

/** The commands for the pending activities of one type. */
export function activityOperations(activityType: string): Record<'retry' | 'pause' | 'resume' | 'persist', Operation> {
  const command = (route: string, name: string, [verb, done]: string[], explanation: string): Operation => ({
    route: `activities/${route}`,
    name,
    title: `${verb} ${activityType}`,
    keepsReason: true,
    label: (runs) => `${verb} in ${runs}`,
    done: (runs) => `${done} ${activityType} in ${runs}.`,
    explanation,
    choices: () => ({ activityType }),
  });
  const each = `each pending ${activityType} of these runs`;
  return {
    retry: {
      ...command('retry', 'Retry now', ['Retry', 'Retried'], `The next attempt of ${each} is due at once.`),
      wakesRuns: true,
      consequences: () => (
        <Consequences
          warns={['The attempt counts. If the cause is still there, an activity on its last attempt fails for good.']}
        />
      ),
    },
    pause: command(
      'pause',
      'Pause',
      ['Pause', 'Paused'],
      `No further attempt of ${each} begins until it is resumed. Timeouts still count, and activities that are scheduled later are not paused.`,
    ),
    resume: {
      ...command(
        'resume',
        'Resume',
        ['Resume', 'Resumed'],
        `The next attempt of ${each} begins when it is due. Retry now then ends that wait.`,
      ),
      wakesRuns: true,
    },
    persist: {
      ...command(
        'update',
        'Keep retrying',
        ['Keep retrying', 'Removed the limit on attempts of'],
        `This removes the limit on the attempts of ${each}. Timeouts still count.`,
      ),
      choices: () => ({ activityType, retry: { maximumAttempts: 0 } }),
    },
  };
}
