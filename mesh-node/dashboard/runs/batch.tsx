import type { JSX } from 'preact';
import type { BatchReport, BatchRequest, RunSummary } from '../../http/types';
import { post } from '../lib/api';
import { plural, sentence } from '../lib/format';
import { ARGUMENTS_FIELD, argumentsOf, STOPS } from '../run/actions';
import { Field, openDialog } from '../ui/dialog';
import { Notice } from '../ui/layout';

type Operation = BatchRequest['operation'];
type Subject = { runs: RunSummary[]; onDone(runs: RunSummary[]): void } | { query: string; count: number };

const MAX_FAILURES_SHOWN = 5;
const DONE: Record<Operation, string> = { signal: 'Signalled', cancel: 'Asked to cancel', terminate: 'Terminated' };

function openBatch(operation: Operation, subject: Subject): void {
  const isPicked = 'runs' in subject;
  const query = isPicked ? `RunId IN (${subject.runs.map(({ runId }) => `"${runId}"`).join(', ')})` : subject.query;
  const label = `${sentence(operation)} ${plural(isPicked ? subject.runs.length : subject.count, 'run')}`;
  openDialog({
    title: `${label}?`,
    body: (
      <>
        <pre class="trace">{isPicked ? subject.runs.map(({ workflowId }) => workflowId).join('\n') : query}</pre>
        {!isPicked && <Notice tone="amber">This reaches every run that matches when you confirm, on all pages.</Notice>}
        {operation === 'signal' ? (
          <>
            <Field name="name" label="Name" required />
            {ARGUMENTS_FIELD}
          </>
        ) : (
          STOPS[operation]
        )}
      </>
    ),
    action: {
      label,
      isDangerous: operation !== 'signal',
      async run(fields) {
        const signal = operation === 'signal' ? { name: fields.name, args: argumentsOf(fields) } : undefined;
        const report = await post<BatchReport>('batches', {
          query,
          operation,
          signal,
          reason: fields.reason || undefined,
        });
        if (isPicked) subject.onDone(subject.runs);
        const done = `${DONE[operation]} ${plural(report.succeeded, 'run')}.${report.skipped ? ` ${report.skipped} had closed.` : ''}`;
        if (report.failed + report.notTried === 0) return done;
        const lines = report.failures
          .slice(0, MAX_FAILURES_SHOWN)
          .map(({ workflowId, error }) => `${workflowId}: ${error.message}`);
        throw new Error(
          [`${done} ${report.failed} failed, and ${report.notTried} were not tried.`, ...lines].join('\n'),
        );
      },
    },
  });
}

/** The buttons that act on the selected runs, or else on all runs that match a query. */
export function BatchButtons(subject: Subject): JSX.Element {
  return (
    <div class="row push">
      {'runs' in subject ? (
        <button class="button small" onClick={() => subject.onDone(subject.runs)}>
          Clear
        </button>
      ) : (
        <span class="soft">All {plural(subject.count, 'open run')}:</span>
      )}
      {(['signal', 'cancel', 'terminate'] as const).map((operation) => (
        <button
          class={`button small ${operation === 'terminate' ? 'danger' : ''}`}
          onClick={() => openBatch(operation, subject)}
        >
          {sentence(operation)}
        </button>
      ))}
    </div>
  );
}
