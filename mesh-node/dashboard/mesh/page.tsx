import type { JSX } from 'preact';
import type { MeshState, TaskQueueInfo, Throttle } from '../../http/types';
import { get } from '../lib/api';
import { formatCount } from '../lib/format';
import { useLoad } from '../lib/load';
import { equals } from '../lib/query';
import { link } from '../lib/router';
import { useStream } from '../lib/stream';
import { ACTIONS_COLUMN, Await, Card, PageHead, Table } from '../ui/layout';
import { Badge, type Tone } from '../ui/status';
import { Nodes, Partitions } from './nodes';
import { Plot, type Series } from './plot';
import { addSample, liveNodes, type Sample, type Watch } from './samples';
import { Limits, openThrottle, PauseButton, Throttles } from './throttles';
import { Versions } from './versions';

const QUEUE_TONES: Tone[] = ['blue', 'violet', 'teal', 'amber'];
const THROUGHPUT: Series[] = [
  { label: 'Started', tone: 'green', valueOf: ({ started }) => started },
  { label: 'Failed', tone: 'red', valueOf: ({ failed }) => failed },
];

/** The samples are kept outside the component, so that the plots survive a visit to another page. */
let watched: Watch | undefined;

function sum<T>(items: T[], valueOf: (item: T) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}

/** The queues whose backlog has been the longest. */
function backlogSeries({ taskQueues }: MeshState, samples: Sample[]): Series[] {
  const weight = (name: string): number => sum(samples, ({ backlog }) => backlog?.get(name) ?? 0);
  const names = taskQueues
    .map(({ name }) => ({ name, weight: weight(name) }))
    .toSorted((a, b) => b.weight - a.weight)
    .map(({ name }) => name);
  return names
    .slice(0, QUEUE_TONES.length)
    .toSorted()
    .map((label, index) => ({ label, tone: QUEUE_TONES[index], valueOf: ({ backlog }) => backlog?.get(label) }));
}

function Figure({ name, value, unit }: { name: string; value: number | undefined; unit: string }): JSX.Element {
  return (
    <div class="card padded">
      <dt>{name}</dt>
      <dd>
        {value === undefined ? '–' : formatCount(value)} <small>{unit}</small>
      </dd>
    </div>
  );
}

function Queues({ mesh }: { mesh: MeshState }): JSX.Element {
  function row({ name, partitions, activities, workflows }: TaskQueueInfo): JSX.Element {
    const nodes = liveNodes(mesh).filter(({ taskQueues }) => taskQueues.includes(name));
    const isForActivities =
      nodes.length > 0 && workflows.waiting === 0 && !nodes.some(({ roles }) => roles.includes('workflows'));
    const throttle = mesh.throttles.find(
      ({ taskQueue, activity, node, key, perKey }) => taskQueue === name && !activity && !node && !key && !perKey,
    ) ?? { taskQueue: name };
    return (
      <tr key={name}>
        <td>
          <div class="row">
            <a class="strong clip" data-row href={link('runs', { q: equals('TaskQueue', name) })}>
              {name}
            </a>
            <Limits throttle={throttle} />
          </div>
        </td>
        <td>{nodes.length || <Badge tone="red">No node</Badge>}</td>
        <td class="tall wide-only">
          {isForActivities ? (
            <span class="soft">Activities only</span>
          ) : (
            <Partitions count={partitions} owned={nodes.flatMap((node) => node.partitions)} />
          )}
        </td>
        <td class="end strong">{formatCount(activities.waiting)}</td>
        <td class="end wide-only">{formatCount(activities.unacknowledged)}</td>
        <td class="end wide-only">{formatCount(workflows.waiting)}</td>
        <td class="end">
          <div class="row">
            <PauseButton throttle={throttle} />
            <button class="button small" onClick={() => openThrottle(mesh, throttle)}>
              Throttle
            </button>
          </div>
        </td>
      </tr>
    );
  }
  return (
    <Card title="Task queues">
      {mesh.taskQueues.length === 0 ? (
        <p class="padded soft">None. A queue is made when it is first used.</p>
      ) : (
        <Table
          columns={[
            'Queue',
            'Nodes',
            ['Partitions served', 'wide-only'],
            ['Backlog', 'end'],
            ['Running or retrying', 'end wide-only'],
            ['Workflow inputs', 'end wide-only'],
            ACTIONS_COLUMN,
          ]}
        >
          {mesh.taskQueues.map(row)}
        </Table>
      )}
    </Card>
  );
}

function Overview({ mesh, samples }: Watch): JSX.Element {
  const nodes = liveNodes(mesh);
  const silent = mesh.nodes.length - nodes.length;
  return (
    <>
      <dl class="figures">
        <Figure name="Nodes" value={nodes.length} unit={silent ? `and ${silent} silent` : 'answering'} />
        <Figure
          name="Slots in use"
          value={sum(nodes, ({ slots }) => slots.used)}
          unit={`of ${formatCount(sum(nodes, ({ slots }) => slots.total))}`}
        />
        <Figure name="Throughput" value={samples.at(-1)!.started} unit="activities/s" />
        <Figure name="Backlog" value={sum(mesh.taskQueues, ({ activities }) => activities.waiting)} unit="activities" />
      </dl>
      <div class="columns">
        <Plot title="Attempts per second" samples={samples} series={THROUGHPUT} />
        <Plot title="Backlog" samples={samples} series={backlogSeries(mesh, samples)} />
      </div>
      <Queues mesh={mesh} />
      <Nodes mesh={mesh} />
      <Throttles mesh={mesh} />
      <Versions />
    </>
  );
}

export function MeshPage(): JSX.Element {
  const loaded = useStream<Watch>(
    () => 'events/mesh',
    (_state, _name, mesh) => (watched = addSample(watched, mesh as MeshState)),
    [],
  );
  // The mesh's event stream has the throttles too, but would show a change only seconds after it was made.
  const { throttles } = useLoad((signal) => get<{ throttles: Throttle[] }>('throttle', signal), [], 2_000).data ?? {};
  return (
    <div class="stack">
      <PageHead title="Mesh" />
      <Await loaded={loaded}>
        {({ mesh, samples }) => (
          <Overview mesh={{ ...mesh, throttles: throttles ?? mesh.throttles }} samples={samples} />
        )}
      </Await>
    </div>
  );
}
