// The dialogs that stop, hold, move or delete a workflow.
import type { RunDescription } from '../../http/types';
import { get, post, remove, runPath } from '../lib/api';
import { readText } from '../lib/fields';
import { plural } from '../lib/format';
import { go, link } from '../lib/router';
import type { Deployment } from '../mesh/version-dialogs';
import { Consequences } from '../ui/consequences';
import { Field, openDialog, openPreview } from '../ui/dialog';
import { chainPath } from './chain';

const REASON_FIELD = <Field name="reason" label="Reason" />;
export const DESCENDANTS_FIELD = (
  <Field
    name="descendants"
    label="Children"
    options={{ policy: 'Each meets its parent close policy', terminate: 'Terminate them all, and all below them' }}
  />
);

function abandoned({ pendingActivityCount: count }: RunDescription): string | false {
  return (
    count > 0 &&
    `${count === 1 ? 'The outcome of its pending activity' : `The outcomes of its ${count} pending activities`}.`
  );
}

function aboutChildren({ pendingChildren: { length } }: RunDescription): string | false {
  return (
    length > 0 &&
    `It has ${plural(length, 'open child workflow')}. Unless its code chose otherwise, a child is terminated with it.`
  );
}

export function openCancel(run: RunDescription): void {
  openDialog({
    title: `Cancel ${run.workflowId}?`,
    body: (
      <>
        <Consequences
          warns={[
            (run.paused || run.pausedByOperator) &&
              'It is paused, and cannot stop until it goes on. Terminate ends it at once.',
          ]}
        />
        <p>The workflow is asked to stop, and can clean up first.</p>
      </>
    ),
    action: {
      label: 'Cancel run',
      isDangerous: true,
      async run() {
        await post(chainPath(run, '/cancel'));
        return 'Asked the run to cancel.';
      },
    },
  });
}

export function openTerminate(run: RunDescription): void {
  openDialog({
    title: `Terminate ${run.workflowId}?`,
    body: (
      <>
        <Consequences warns={[aboutChildren(run)]} loses={[abandoned(run)]} />
        <p>The workflow ends at once. None of its code runs again, so nothing is cleaned up.</p>
        {run.pendingChildren.length > 0 && DESCENDANTS_FIELD}
        {REASON_FIELD}
      </>
    ),
    action: {
      label: 'Terminate run',
      isDangerous: true,
      async run(fields) {
        const request = { reason: readText(fields, 'reason'), descendants: fields.descendants === 'terminate' };
        await post(chainPath(run, '/terminate'), request);
        return 'Terminated the run.';
      },
    },
  });
}

export function openPause(run: RunDescription): void {
  openDialog({
    title: `Pause ${run.workflowId}?`,
    body: (
      <>
        <p>
          Its code does not run, and no attempt of an activity begins, until it is resumed. Running attempts and
          children go on, signals are kept for later, and its timeouts still count.
        </p>
        {REASON_FIELD}
      </>
    ),
    action: {
      label: 'Pause run',
      async run(fields) {
        const { changed } = await post<{ changed: boolean }>(chainPath(run, '/pause'), {
          reason: readText(fields, 'reason'),
        });
        return changed ? 'Paused the run.' : 'It was paused already.';
      },
    },
  });
}

export async function resumeRun(run: RunDescription): Promise<string> {
  const { changed } = await post<{ changed: boolean }>(chainPath(run, '/resume'));
  return changed ? 'Resumed the run.' : 'It was not paused.';
}

/** The choices of other code for a run, as a field's options. `versionOf` reads the one that was chosen. */
export async function readOtherCode(run: RunDescription, signal: AbortSignal): Promise<Record<string, string>> {
  const { deployments } = await get<{ deployments: Deployment[] }>('deployments', signal);
  const fitting = deployments
    .filter(({ version, taskQueue = run.taskQueue }) => version !== run.version && taskQueue === run.taskQueue)
    .filter(({ workflowTypes }) => workflowTypes.includes(run.type) || workflowTypes.includes('default'))
    .toSorted((a, b) => Date.parse(b.deployedTime) - Date.parse(a.deployedTime));
  return {
    ...Object.fromEntries(
      fitting.map(({ version, state }) => [`=${version}`, state === 'inactive' ? version : `${version} (${state})`]),
    ),
    ...(run.version !== undefined && { own: "The nodes' own code" }),
  };
}

export function versionOf(choice: string | undefined): string | null | undefined {
  return choice === 'own' ? null : choice?.startsWith('=') ? choice.slice(1) : undefined;
}

export function nameOfCode(version: string | null | undefined): string {
  return typeof version === 'string' ? `version ${version}` : "the nodes' own code";
}

export function openMigrate(run: RunDescription): void {
  openPreview({
    title: `Move ${run.workflowId} to another version?`,
    read: (signal) => readOtherCode(run, signal),
    show: (options) =>
      Object.keys(options).length === 0
        ? { body: <p>No deployed version has the workflow type {run.type}. Deploy one first.</p> }
        : {
            body: (
              <>
                <p>
                  It is on {nameOfCode(run.version)}. Its history is replayed on the other code first, and it moves only
                  if that fits. No step is done again.
                </p>
                <Field name="version" label="Move to" options={options} />
                {REASON_FIELD}
              </>
            ),
            action: {
              label: 'Move run',
              async run(fields) {
                const version = versionOf(fields.version);
                const request = { version, reason: readText(fields, 'reason') };
                const { moved } = await post<{ moved: boolean }>(chainPath(run, '/migrate'), request);
                return moved ? `Moved the run to ${nameOfCode(version)}.` : `It was on ${nameOfCode(version)} already.`;
              },
            },
          },
  });
}

/** It names the run and not its chain, so that a run which a reset has made meanwhile is not deleted unseen. */
export function openDelete(run: RunDescription): void {
  const isOpen = run.status === 'RUNNING';
  const hasEarlierRuns = run.firstExecutionRunId !== run.runId;
  openDialog({
    title: `Delete ${run.workflowId}?`,
    body: (
      <>
        <Consequences
          warns={[isOpen && 'It is open, and is terminated first.', aboutChildren(run)]}
          loses={[
            `Its history, result, entity, streams and activities' dead letters${hasEarlierRuns ? ', with those of its earlier runs' : ''}. This cannot be undone.`,
          ]}
        />
        <p>
          Its id is free at once, so a start that is sent again would run the workflow again. Children are not deleted.
        </p>
        {run.pendingChildren.length > 0 && DESCENDANTS_FIELD}
        {REASON_FIELD}
      </>
    ),
    action: {
      label: 'Delete run',
      isDangerous: true,
      async run(fields) {
        const descendants = fields.descendants === 'terminate' || undefined;
        await remove(runPath(run, '', { descendants, reason: readText(fields, 'reason') }));
        go(link('runs'));
        return `Deleted ${run.workflowId}.`;
      },
    },
  });
}
