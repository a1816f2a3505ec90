import type { JSX } from 'preact';
import type { ResetPreview, ResetRequest, RunDescription } from '../../http/types';
import { ApiError, post, runPath } from '../lib/api';
import { Cell, useCell } from '../lib/cell';
import { type Fields, readText } from '../lib/fields';
import { formatCount, formatRelative, plural } from '../lib/format';
import { UNCHANGING, useLoad } from '../lib/load';
import { go, runLink } from '../lib/router';
import { Consequences } from '../ui/consequences';
import { Field, openPreview } from '../ui/dialog';
import { useFields } from '../ui/field';
import { Await } from '../ui/layout';
import { nameOfCode, readOtherCode, versionOf } from './run-actions';
import { displayName } from './timeline';

const MAX_NAMED = 8;

/** The preview that the dialog shows, and the request that it is of. */
type Shown = { request: string; previewId: string };

function requestOf({ point, signals, updates, version }: Fields): ResetRequest {
  return {
    eventId: Number(point) || (point as 'first' | 'last' | 'failed'),
    reapplySignals: signals === 'reapply',
    reapplyUpdates: updates === 'reapply',
    version: versionOf(version),
  };
}

function listOf(texts: string[]): string {
  const rest = texts.length - MAX_NAMED;
  return texts.slice(0, MAX_NAMED).join(', ') + (rest > 0 ? ` and ${formatCount(rest)} more` : '');
}

function counted({ name, count }: { name: string; count: number }): string {
  return displayName(name) + (count > 1 ? ` ×${formatCount(count)}` : '');
}

function named(noun: string, messages: ResetPreview['signals']): string {
  return `the ${noun}${messages.length > 1 ? 's' : ''} ${listOf(messages.map(counted))}.`;
}

/** The items for `<Consequences repeats>`. */
export function describeRepeats(repeated: ResetPreview['repeated']): (string | false)[] {
  const steps = (countOf: (step: ResetPreview['repeated'][number]) => number, fate: string): string | false => {
    const names = repeated
      .filter((step) => countOf(step) > 0)
      .map((step) => (step.kind === 'activity' ? '' : `${step.kind} `) + counted({ ...step, count: countOf(step) }));
    return names.length > 0 && `${listOf(names)}, which ${fate}.`;
  };
  return [
    steps(({ succeeded }) => succeeded, 'had succeeded'),
    steps(({ count, succeeded }) => count - succeeded, 'had failed or not finished'),
  ];
}

function Effects({
  run,
  request,
  preview,
}: {
  run: RunDescription;
  request: ResetRequest;
  preview: ResetPreview;
}): JSX.Element {
  const { repeated, signals, updates, laterRuns } = preview;
  const messages = (areReapplied: boolean): (string | false)[] => [
    signals.length > 0 && request.reapplySignals === areReapplied && named('signal', signals),
    updates.length > 0 && request.reapplyUpdates === areReapplied && named('update', updates),
  ];
  const { resetTo } = run;
  const earlier =
    resetTo &&
    `This run was already reset ${formatRelative(Date.parse(resetTo.time), Date.now())}${resetTo.reason ? ` (${resetTo.reason})` : ''}.`;
  return (
    <>
      <Consequences
        warns={[
          earlier,
          laterRuns > 0 && `${plural(laterRuns, 'run')} came after this one. What was done there is done again too.`,
          preview.terminates &&
            (laterRuns > 0 ? 'The latest run is open, and is terminated.' : 'This run is terminated.'),
          run.pausedByOperator && 'The new run begins paused, as this one is.',
          preview.unlisted > 0 && `${plural(preview.unlisted, 'more kind')} of step or message are not listed.`,
        ]}
        loses={[...messages(false), preview.dropsCancel && 'the request to cancel.']}
        repeats={[...describeRepeats(repeated), ...messages(true)]}
      />
      <p>
        A new run takes this one's history before event {preview.eventId}, and goes on from there.{' '}
        {repeated.length === 0 ? 'No activity or child is done again.' : 'Nothing that was done is undone.'}
      </p>
    </>
  );
}

function Preview({
  run,
  shown,
  refusals,
}: {
  run: RunDescription;
  shown: Cell<Shown | undefined>;
  refusals: Cell<number>;
}): JSX.Element {
  const fields = useFields();
  const request = requestOf(fields);
  const text = JSON.stringify(request);
  // It is not read again by itself. After a reset whose answer was lost, a new preview would be of a second reset.
  const loaded = useLoad(
    async (signal) => (fields.point ? post<ResetPreview>(runPath(run, '/reset/preview'), request, signal) : undefined),
    [text, useCell(refusals)],
    UNCHANGING,
  );
  shown.set(loaded.data && { request: text, previewId: loaded.data.previewId });
  return (
    <div class="stack">
      <Await loaded={loaded}>{(preview) => <Effects run={run} request={request} preview={preview!} />}</Await>
    </div>
  );
}

export function openReset(run: RunDescription, eventId?: number): void {
  const shown = new Cell<Shown | undefined>(undefined);
  const refusals = new Cell(0);
  const points = {
    ...(eventId && { [eventId]: `Event ${eventId}` }),
    ...(run.status === 'FAILED' ? { failed: 'The failed step' } : { last: 'The last activation' }),
    first: 'The beginning',
  };

  async function reset(fields: Fields): Promise<string> {
    const request = requestOf(fields);
    if (shown.value?.request !== JSON.stringify(request))
      throw new Error('Nothing was reset, since the dialog has not said yet what that would do.');
    const body = { ...request, previewId: shown.value.previewId, reason: readText(fields, 'reason') };
    try {
      go(runLink(await post(runPath(run, '/reset'), body)));
      return 'Reset. This is the new run.';
    } catch (error) {
      if (!(error instanceof ApiError && error.code === 'conflict')) throw error;
      refusals.set(refusals.value + 1);
      const advice = 'Read above what a reset would do now. If the run keeps changing, pause it first.';
      throw new Error(`Nothing was reset, since the workflow has changed meanwhile. ${advice}`, { cause: error });
    }
  }

  openPreview({
    title: `Reset ${run.workflowId}${run.resetTo ? ' again' : ''}?`,
    read: (signal) => readOtherCode(run, signal),
    show: (otherCode) => ({
      body: (
        <>
          <Preview run={run} shown={shown} refusals={refusals} />
          <div class="fields">
            <Field name="point" label="Go back to" options={points} />
            {Object.keys(otherCode).length > 0 && (
              <Field
                name="version"
                label="Code"
                options={{ same: `Keep ${run.version ?? nameOfCode(undefined)}`, ...otherCode }}
              />
            )}
          </div>
          <div class="fields">
            <Field name="signals" label="Later signals" options={{ reapply: 'Send again', drop: 'Drop' }} />
            <Field name="updates" label="Later updates" options={{ drop: 'Drop', reapply: 'Send again' }} />
          </div>
          <Field name="reason" label="Reason" />
        </>
      ),
      action: { label: run.resetTo ? 'Reset again' : 'Reset run', isDangerous: true, run: reset },
    }),
  });
}
