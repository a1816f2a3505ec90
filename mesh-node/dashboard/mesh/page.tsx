import type { JSX } from 'preact';
import type { MeshState, ThrottleList } from '../../http/types';
import { get } from '../lib/api';
import { formatCount } from '../lib/format';
import { useLoad } from '../lib/load';
import { useStream } from '../lib/stream';
import { Await, PageHead } from '../ui/layout';
import type { Tone } from '../ui/status';
import { Findings } from './findings';
import { Keys } from './keys';
import { Nodes } from './nodes';
import { Plot, type Series } from './plot';
import { Queues } from './queues';
import { addSample, liveNodes, type Sample, type Watch } from './samples';
import { Throttles } from './throttles';
import { Versions } from './versions';

/** The mesh's stream has an event every two seconds. */
const SILENT_MS = 12_000;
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
      <Keys mesh={mesh} />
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
    SILENT_MS,
  );
  // The mesh's event stream has the throttles too, but would show a change only seconds after it was made.
  const listed = useLoad((signal) => get<ThrottleList>('throttle', signal), [], 2_000);
  return (
    <div class="stack">
      <PageHead title="Mesh" />
      <Findings />
      <Await loaded={loaded}>
        {({ mesh, samples }) => <Overview mesh={{ ...mesh, ...(!listed.error && listed.data) }} samples={samples} />}
      </Await>
    </div>
  );
}
