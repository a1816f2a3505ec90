import type { JSX } from 'preact';
import type { ScheduleDescription, ScheduleSummary } from '../../../http/types';
import { get, path, post, remove } from '../../lib/api';
import { formatCount, formatDuration, sentence } from '../../lib/format';
import { useLoad } from '../../lib/load';
import { go, link, type Params, runLink } from '../../lib/router';
import { ActionButton, OperatorButton } from '../../ui/controls';
import { openDialog } from '../../ui/dialog';
import { ACTIONS_COLUMN, Await, Card, Empty, Fact, PageHead, Table } from '../../ui/layout';
import { Badge } from '../../ui/status';
import { Relative } from '../../ui/time';
import { Values } from '../../ui/value';
import { openCreate } from './create';
import { describeSpec, formatInZone } from './spec';

const PAGE_SIZE = 200;

function State({ schedule }: { schedule: ScheduleSummary }): JSX.Element {
  return schedule.state.paused ? (
    <Badge tone="amber" icon="pause">
      Paused
    </Badge>
  ) : (
    <Badge tone="green" icon="play">
      Active
    </Badge>
  );
}

function Spec({ schedule }: { schedule: ScheduleSummary }): JSX.Element {
  return (
    <>
      {describeSpec(schedule).map((phrase) => (
        <span class="tag">{phrase}</span>
      ))}
    </>
  );
}

function Controls({ schedule: { scheduleId, state, action } }: { schedule: ScheduleSummary }): JSX.Element {
  const order = (verb: string, done: string) => () =>
    post(path`schedules/${scheduleId}/${verb}`).then(() => `${done} ${scheduleId}.`);
  const openTrigger = (): void =>
    openDialog({
      title: `Trigger ${scheduleId}?`,
      body: <p>It starts {action.workflowType} now, even if it is paused or its last run is still open.</p>,
      action: { label: 'Trigger', run: order('trigger', 'Triggered') },
    });
  return (
    <>
      <ActionButton run={state.paused ? order('unpause', 'Resumed') : order('pause', 'Paused')}>
        {state.paused ? 'Resume' : 'Pause'}
      </ActionButton>
      <OperatorButton onClick={openTrigger}>Trigger</OperatorButton>
    </>
  );
}

function row(schedule: ScheduleSummary): JSX.Element {
  const { scheduleId, info, state } = schedule;
  const [next] = state.paused ? [] : info.nextActionTimes;
  const last = info.recentActions.at(-1);
  return (
    <tr key={scheduleId}>
      <td class="slim">
        <State schedule={schedule} />
      </td>
      <td>
        <a class="strong" data-row href={link('schedule', { id: scheduleId })}>
          {scheduleId}
        </a>
      </td>
      <td class="wide-only">{schedule.action.workflowType}</td>
      <td class="wide-only">
        <div class="row">
          <Spec schedule={schedule} />
        </div>
      </td>
      <td class="end soft wide-only">
        {last && (
          <a href={runLink(last.action.workflow)}>
            <Relative at={last.takenAt} />
          </a>
        )}
      </td>
      <td class="end">{next && <Relative at={next} />}</td>
      <td class="end wide-only">
        <div class="row">
          <Controls schedule={schedule} />
        </div>
      </td>
    </tr>
  );
}

export function SchedulesPage(): JSX.Element {
  const loaded = useLoad(
    (signal) =>
      get<{ schedules: ScheduleSummary[]; nextPageToken?: string }>(`schedules?pageSize=${PAGE_SIZE}`, signal),
    [],
    5_000,
  );
  return (
    <div class="stack">
      <PageHead title="Schedules">
        <OperatorButton look="primary push" onClick={openCreate}>
          Create a schedule
        </OperatorButton>
      </PageHead>
      <section class="card">
        <Await loaded={loaded}>
          {({ schedules, nextPageToken }) =>
            schedules.length === 0 ? (
              <Empty icon="calendar" title="No schedules">
                A schedule starts a workflow at an interval, or at the times of a calendar.
              </Empty>
            ) : (
              <>
                <Table
                  columns={[
                    'State',
                    'Schedule',
                    ['Workflow', 'wide-only'],
                    ['When', 'wide-only'],
                    ['Last', 'end wide-only'],
                    ['Next', 'end'],
                    [ACTIONS_COLUMN[0], 'end wide-only'],
                  ]}
                >
                  {schedules.toSorted((a, b) => a.scheduleId.localeCompare(b.scheduleId)).map(row)}
                </Table>
                {nextPageToken && (
                  <footer class="soft">
                    These are {PAGE_SIZE} of them. <code>jetmesh schedule list</code> gives all.
                  </footer>
                )}
              </>
            )
          }
        </Await>
      </section>
    </div>
  );
}

function openDelete(scheduleId: string): void {
  openDialog({
    title: `Delete ${scheduleId}?`,
    body: <p>It starts nothing more. The workflows that it has started go on.</p>,
    action: {
      label: 'Delete schedule',
      isDangerous: true,
      async run() {
        await remove(path`schedules/${scheduleId}`);
        go(link('schedules'));
        return `Deleted ${scheduleId}.`;
      },
    },
  });
}

function Details({ schedule }: { schedule: ScheduleDescription }): JSX.Element {
  const { action, info, policies, spec, state } = schedule;
  const zone = spec.timezone ?? 'UTC';
  return (
    <>
      <dl class="facts card padded">
        <Fact name="When">
          <Spec schedule={schedule} />
        </Fact>
        <Fact name="Workflow">{action.workflowType}</Fact>
        <Fact name="Task queue">{action.taskQueue}</Fact>
        <Fact name="Overlap">{sentence(policies.overlap)}</Fact>
        <Fact name="Jitter">{spec.jitter && formatDuration(spec.jitter)}</Fact>
        <Fact name="From">{spec.startAt && `${formatInZone(spec.startAt, zone)} ${zone}`}</Fact>
        <Fact name="Until">{spec.endAt && `${formatInZone(spec.endAt, zone)} ${zone}`}</Fact>
        <Fact name="Started">{formatCount(info.numActionsTaken)}</Fact>
        <Fact name="Skipped">{formatCount(info.numActionsSkippedOverlap)}</Fact>
        <Fact name="Missed">{formatCount(info.numActionsMissedCatchupWindow)}</Fact>
        <Fact name="Remaining">{state.remainingActions}</Fact>
        <Fact name="Note">{state.note}</Fact>
      </dl>
      <div class="columns">
        <div class="stack">
          <Card title="Recent runs">
            {info.recentActions.length === 0 ? (
              <p class="padded soft">None yet.</p>
            ) : (
              <Table columns={['Workflow id', ['Started', 'end']]}>
                {info.recentActions.toReversed().map(({ action: { workflow }, takenAt }) => (
                  <tr>
                    <td class="filling">
                      <a class="strong" data-row href={runLink(workflow)}>
                        {workflow.workflowId}
                      </a>
                    </td>
                    <td class="end soft">
                      <Relative at={takenAt} />
                    </td>
                  </tr>
                ))}
              </Table>
            )}
          </Card>
          <Card title="Input">
            <div class="padded">
              <Values payloads={action.args} />
            </div>
          </Card>
        </div>
        <Card title={state.paused ? 'Next times, if it is resumed' : 'Next times'}>
          {info.nextActionTimes.length === 0 ? (
            <p class="padded soft">None.</p>
          ) : (
            <Table columns={[`Time (${zone})`, ['Due', 'end']]}>
              {info.nextActionTimes.map((at) => (
                <tr>
                  <td>
                    <time>{formatInZone(at, zone)}</time>
                  </td>
                  <td class="end soft">
                    <Relative at={at} />
                  </td>
                </tr>
              ))}
            </Table>
          )}
        </Card>
      </div>
    </>
  );
}

const GONE = (
  <section class="card">
    <Empty icon="calendar" title="No such schedule">
      It has been deleted, or has never existed. <a href={link('schedules')}>Show the schedules</a>
    </Empty>
  </section>
);

export function SchedulePage({ params: { id = '' } }: { params: Params }): JSX.Element {
  const loaded = useLoad((signal) => get<ScheduleDescription>(path`schedules/${id}`, signal), [id]);
  const { data } = loaded;
  return (
    <div class="stack">
      <div>
        <p class="crumbs">
          <a href={link('schedules')}>Schedules</a> /
        </p>
        <PageHead title={id}>
          {data && <State schedule={data} />}
          {data && (
            <div class="row push">
              <Controls schedule={data} />
              <OperatorButton look="small danger" onClick={() => openDelete(id)}>
                Delete
              </OperatorButton>
            </div>
          )}
        </PageHead>
      </div>
      <Await loaded={loaded} gone={GONE}>
        {(schedule) => <Details schedule={schedule} />}
      </Await>
    </div>
  );
}
