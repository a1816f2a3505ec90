// A batch's dialog. A dry run names the runs that would be changed, and the batch is then kept to those.
import type { JSX } from 'preact';
import type { BatchReport, RunSummary } from '../../http/types';
import { get, NoAnswerError, post } from '../lib/api';
import { Cell, useCell } from '../lib/cell';
import { postValues } from '../lib/codec';
import { type Fields, readNumber, readText } from '../lib/fields';
import { formatCount, messageOf, plural } from '../lib/format';
import { UNCHANGING, useLoad } from '../lib/load';
import { quote } from '../lib/query';
import { queryString } from '../lib/router';
import type { Deployment } from '../mesh/version-dialogs';
import { Field, openPreview } from '../ui/dialog';
import { useFields } from '../ui/field';
import { Await } from '../ui/layout';
import type { Hints, Operation, Preview } from './operations';
import { countRuns } from './query';

/** The most that a dry run can name. */
const MAX_RUNS = 20_000;
/** One request takes at most this many runs, and with a rate at most this many seconds, so that it ends in time. */
const RUNS_AT_ONCE = 1_000;
const SECONDS_AT_ONCE = 20;
const PREVIEW_DEADLINE_MS = 15 * 60_000;
/** Their ids must fit into a URL. */
const MAX_PARENTS_ASKED = 200;
const MAX_IDS_SHOWN = 100;
const MAX_PROBLEMS_SHOWN = 5;

/** The runs that a batch is offered for. */
export interface Subject extends Hints {
  query: string;
  /** Set if they were ticked. */
  runIds?: string[];
  hasClosedRuns?: boolean;
  onDone?(): void;
}

/** The preview that the dialog shows, and the choices that it is of. */
type Shown = { choices: string; preview: Preview };

/** The query is by workflow id, so that it still matches a run that has continued as new. */
export function subjectOfRuns(runs: RunSummary[]): Subject {
  const query = `WorkflowId IN (${runs.map(({ workflowId }) => quote(workflowId)).join(', ')})`;
  return { query, runIds: runs.map(({ runId }) => runId), hasClosedRuns: runs.some(({ closeTime }) => closeTime) };
}

async function readPreview(
  operation: Operation,
  subject: Subject,
  choices: object,
  signal: AbortSignal,
): Promise<Preview> {
  // A signal's name has no bearing on which runs get it, and may not have been typed yet.
  const route = operation.values ? 'cancel' : operation.route;
  const request = { query: subject.query, only: subject.runIds, dryRun: true, maxNamed: MAX_RUNS, ...choices };
  const report = await post<BatchReport>(`batches/${route}`, request, signal, PREVIEW_DEADLINE_MS);
  const runIds = report.wouldChange!.map(({ runId }) => quote(runId));
  if (!operation.countsChildren || runIds.length === 0 || runIds.length > MAX_PARENTS_ASKED) return report;
  const children = await countRuns(`ParentRunId IN (${runIds.join()}) AND ExecutionStatus = 'Running'`, signal);
  return { ...report, children: children.count };
}

/** One line for each of the first few runs that were skipped or have failed. */
function problemsOf({ failures, skips = [] }: BatchReport): string[] {
  return [
    ...failures.map(({ workflowId, error }) => `${workflowId}: ${error.message}`),
    ...skips.map(({ workflowId, reason }) => `${workflowId}: ${reason}`),
  ].slice(0, MAX_PROBLEMS_SHOWN);
}

function Findings({
  operation,
  subject,
  preview,
}: {
  operation: Operation;
  subject: Subject;
  preview: Preview;
}): JSX.Element {
  const runs = preview.wouldChange!;
  const leftAlone = (subject.runIds?.length ?? preview.total) - preview.succeeded;
  const unmatched = leftAlone - preview.skipped - preview.failed;
  const ids = runs.slice(0, MAX_IDS_SHOWN).map(({ workflowId }) => workflowId);
  const reasons = [
    ...problemsOf(preview),
    unmatched > 0 && `${formatCount(unmatched)} ${operation.takesClosed ? 'replaced or removed' : 'not open'}.`,
  ];
  return (
    <>
      {runs.length > 0 && operation.consequences?.(preview)}
      <p>{operation.explanation}</p>
      {runs.length === 0 ? (
        <p class="strong">No run would be changed.</p>
      ) : (
        <details>
          <summary>
            {preview.succeeded > runs.length
              ? `The first ${formatCount(runs.length)} of ${plural(preview.succeeded, 'run')}. Repeat this for the rest`
              : `${runs.length === 1 ? 'This run' : `These ${formatCount(runs.length)} runs`}, and none that matches later`}
          </summary>
          <pre class="trace">{[...ids, ...(runs.length > ids.length ? ['…'] : [])].join('\n')}</pre>
        </details>
      )}
      {leftAlone > 0 && (
        <details open={runs.length === 0}>
          <summary>{formatCount(leftAlone)} left alone</summary>
          <pre class="trace">{reasons.filter(Boolean).join('\n')}</pre>
        </details>
      )}
    </>
  );
}

function DryRun({
  operation,
  subject,
  shown,
}: {
  operation: Operation;
  subject: Subject;
  shown: Cell<Shown | undefined>;
}): JSX.Element {
  const fields = useFields();
  const choices = 'reason' in fields ? (operation.choices?.(fields) ?? {}) : undefined;
  const text = JSON.stringify(choices);
  // It is not read again by itself, so the runs that someone has looked at stay those that are acted on.
  const loaded = useLoad(
    async (signal) => choices && readPreview(operation, subject, choices, signal),
    [text],
    UNCHANGING,
  );
  if (shown.value?.preview !== loaded.data) shown.set(loaded.data && { choices: text, preview: loaded.data });
  return (
    <div class="stack dry-run">
      <Await loaded={loaded}>
        {(preview) => <Findings operation={operation} subject={subject} preview={preview!} />}
      </Await>
    </div>
  );
}

function Label({
  operation,
  shown,
  sent,
}: {
  operation: Operation;
  shown: Cell<Shown | undefined>;
  sent: Cell<number>;
}): JSX.Element {
  const count = useCell(shown)?.preview.wouldChange!.length;
  const done = useCell(sent);
  if (count === undefined) return <>Counting…</>;
  return <>{done > 0 ? `${formatCount(done)} of ${formatCount(count)}…` : operation.label(plural(count, 'run'))}</>;
}

/** Sends the batch in parts, and adds up their reports. It stops at a part that NATS could not finish. */
async function sendParts(
  runIds: string[],
  size: number,
  send: (only: string[]) => Promise<BatchReport>,
  sent: Cell<number>,
): Promise<BatchReport> {
  const sum: BatchReport = {
    total: runIds.length,
    succeeded: 0,
    skipped: 0,
    failed: 0,
    notTried: 0,
    failures: [],
    skips: [],
  };
  try {
    for (let from = 0; from < runIds.length; sent.set((from += size))) {
      const { succeeded, failed, notTried, failures, skips = [] } = await send(runIds.slice(from, from + size));
      sum.succeeded += succeeded;
      sum.failed += failed;
      sum.failures.push(...failures);
      sum.skips!.push(...skips);
      if (notTried === 0) continue;
      sum.notTried = notTried + Math.max(0, runIds.length - from - size);
      break;
    }
  } catch (error) {
    if (sent.value === 0 && !(error instanceof NoAnswerError)) throw error;
    const cause = error instanceof NoAnswerError ? 'No answer came.' : messageOf(error);
    throw new Error(`${cause} Some runs may have been changed. Sending it again from this dialog is safe.`, {
      cause: error,
    });
  } finally {
    sent.set(0);
  }
  return { ...sum, skipped: sum.total - sum.succeeded - sum.failed - sum.notTried };
}

export function openBatch(operation: Operation, subject: Subject): void {
  const shown = new Cell<Shown | undefined>(undefined);
  const sent = new Cell(0);
  const batchIds = new Map<string, string>();

  async function run(fields: Fields, key: string): Promise<string> {
    const choices = operation.choices?.(fields) ?? {};
    const values = operation.values?.(fields) ?? [];
    const rate = readNumber(fields, 'rate', { least: 0.1 });
    // A new reason or rate makes no new batch.
    const effect = JSON.stringify([choices, operation.details?.(fields, values)]);
    const batchId = batchIds.get(effect) ?? key;
    batchIds.set(effect, batchId);
    if (shown.value?.choices !== JSON.stringify(choices))
      throw new Error('Nothing was done, since the dialog has not said yet what would be.');
    const runIds = shown.value.preview.wouldChange!.map(({ runId }) => runId);
    if (runIds.length === 0) throw new Error('There is no run to change.');

    // Every route takes a reason for the audit log. Those that also keep it with the run take it in the body.
    const reason = readText(fields, 'reason');
    const url = `batches/${operation.route}${queryString({ reason })}`;
    const common = { query: subject.query, batchId, rate, ...choices, ...(operation.keepsReason && { reason }) };
    const report = await sendParts(
      runIds,
      Math.min(RUNS_AT_ONCE, Math.ceil((rate ?? Infinity) * SECONDS_AT_ONCE)),
      (only) => postValues(url, values, (encoded) => ({ ...common, only, ...operation.details?.(fields, encoded) })),
      sent,
    );
    const { succeeded, skipped, failed, notTried } = report;
    const gone = skipped > 0 ? ` ${formatCount(skipped)} had changed meanwhile.` : '';
    const done = operation.done(plural(succeeded, 'run')) + gone;
    if (failed + notTried > 0) {
      const rest = `${formatCount(failed)} failed, and ${formatCount(notTried)} were not tried. Sending it again from this dialog is safe.`;
      throw new Error([`${done} ${rest}`, ...problemsOf(report)].join('\n'));
    }
    subject.onDone?.();
    return done;
  }

  openPreview({
    title: `${operation.title ?? `${operation.name} ${subject.runIds ? 'the selected' : 'the matching'} runs`}?`,
    read: async (signal) =>
      operation.needsVersions ? (await get<{ deployments: Deployment[] }>('deployments', signal)).deployments : [],
    show: (versions) => ({
      body: (
        <>
          <DryRun operation={operation} subject={subject} shown={shown} />
          {operation.fields?.(versions, subject)}
          <div class="fields">
            <Field name="reason" label="Reason" />
            {operation.wakesRuns && <Field name="rate" label="Runs a second" placeholder="No limit" />}
          </div>
        </>
      ),
      action: {
        label: <Label operation={operation} shown={shown} sent={sent} />,
        isDangerous: operation.isDangerous,
        run,
      },
    }),
  });
}
