import type { JSX } from 'preact';
import type { Trigger } from '../../http/types';
import { get, path, post, remove } from '../lib/api';
import { formatCount, plural, sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { Consequences } from '../ui/consequences';
import { ActionButton, OperatorButton } from '../ui/controls';
import { openDialog } from '../ui/dialog';
import { ACTIONS_COLUMN, Await, Empty, PageHead, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Relative } from '../ui/time';

const TONES = { running: 'green', paused: 'amber', failing: 'red' } as const;

function effectOf({ workflowType, signal }: Trigger): string {
  return [workflowType && `Starts ${workflowType}`, signal && `${workflowType ? 'signals' : 'Signals'} ${signal}`]
    .filter(Boolean)
    .join(' and ');
}

function openDelete({ name, stream, unread = 0, pending }: Trigger): void {
  const behind = unread + pending;
  openDialog({
    title: `Delete the trigger ${name}?`,
    body: (
      <>
        <Consequences
          loses={[
            `Its place in the stream ${stream}.`,
            behind > 0 &&
              `Up to ${plural(behind, 'message')} that it has not dealt with will start and signal nothing.`,
          ]}
        />
        <p>The stream and the runs that it started stay. To stop it for a while and keep its place, pause it.</p>
      </>
    ),
    action: {
      label: 'Delete trigger',
      isDangerous: true,
      run: () => remove(path`triggers/${name}`).then(() => `Deleted ${name}.`),
    },
  });
}

function row(trigger: Trigger): JSX.Element {
  const { name, state, problem, missed, unread } = trigger;
  const [verb, done] = state === 'paused' ? ['resume', 'Resumed'] : ['pause', 'Paused'];
  return (
    <tr key={name}>
      <td class="wrapping">
        <div class="row">
          <span class="strong">{name}</span>
          <Badge tone={TONES[state]}>{sentence(state)}</Badge>
        </div>
        {problem && <p class="soft">{problem}</p>}
        {missed && (
          <p class="soft">
            The stream removed {plural(missed.count, 'message')} before it dealt with them, last{' '}
            <Relative at={missed.time} />.
          </p>
        )}
      </td>
      <td class="wide-only">
        <span class="tag">{trigger.subject}</span> <span class="soft">in {trigger.stream}</span>
      </td>
      <td class="wide-only" title={`Workflow id: ${trigger.workflowId}`}>
        {effectOf(trigger)} <span class="soft">on {trigger.taskQueue}</span>
      </td>
      <td class="end strong" data-label="Unread, at most" title="Other subjects of the stream may count too.">
        {unread === undefined ? '–' : formatCount(unread)}
      </td>
      <td class="end wide-only">{formatCount(trigger.pending)}</td>
      <td class="end">
        <div class="row">
          <ActionButton run={() => post(path`triggers/${name}/${verb}`).then(() => `${done} ${name}.`)}>
            {sentence(verb)}
          </ActionButton>
          <OperatorButton onClick={() => openDelete(trigger)}>Delete</OperatorButton>
        </div>
      </td>
    </tr>
  );
}

export function TriggersPage(): JSX.Element {
  const loaded = useLoad((signal) => get<{ triggers: Trigger[] }>('triggers', signal), []);
  return (
    <div class="stack">
      <PageHead title="Triggers" />
      <section class="card">
        <Await loaded={loaded}>
          {({ triggers }) =>
            triggers.length === 0 ? (
              <Empty icon="activity" title="No triggers">
                A trigger starts or signals a workflow for each message on a subject. Make one with{' '}
                <code>jetmesh trigger create</code>.
              </Empty>
            ) : (
              <Table
                wraps
                columns={[
                  'Trigger',
                  ['Reads', 'wide-only'],
                  ['Does', 'wide-only'],
                  ['Unread, at most', 'end'],
                  ['Pending', 'end wide-only'],
                  ACTIONS_COLUMN,
                ]}
              >
                {triggers.map(row)}
              </Table>
            )
          }
        </Await>
      </section>
    </div>
  );
}
