import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import type { Backlog } from '../../http/types';
import { get, path } from '../lib/api';
import { formatCount } from '../lib/format';
import { useLoad } from '../lib/load';
import { OperatorButton } from '../ui/controls';
import { ACTIONS_COLUMN, Await, Card, Table } from '../ui/layout';
import { Limits, OtherLimits, PauseButton } from './limits';
import type { Mesh } from './samples';
import { describeTarget, isSameTarget, throttlesOnKey } from './targets';
import { openThrottle } from './throttle-dialog';

const QUEUES_READ = 5;
const KEYS_SHOWN = 10;

type KeyRow = Backlog['keys'][number] & { taskQueue: string };

/** Reads only queues with a backlog, and one at a time, since a browser has few connections. */
async function readKeys({ taskQueues }: Mesh, signal: AbortSignal): Promise<KeyRow[]> {
  const busiest = taskQueues
    .filter(({ activities }) => activities.waiting > 0)
    .toSorted((a, b) => b.activities.waiting - a.activities.waiting)
    .slice(0, QUEUES_READ);
  const rows: KeyRow[] = [];
  for (const { name } of busiest) {
    const { keys } = await get<Backlog>(path`task-queues/${name}/backlog`, signal);
    rows.push(...keys.filter(({ key }) => key).map((each) => ({ ...each, taskQueue: name })));
  }
  const largest = rows.toSorted((a, b) => b.waiting - a.waiting).slice(0, KEYS_SHOWN);
  // In order of size, the rows would change places under the pointer.
  return largest.toSorted((a, b) => a.key.localeCompare(b.key) || a.taskQueue.localeCompare(b.taskQueue));
}

/** The fairness keys with the most activities waiting. A mesh that has none gets no card. */
export function Keys({ mesh }: { mesh: Mesh }): JSX.Element | null {
  const latest = useRef(mesh);
  latest.current = mesh;
  const hasBacklog = mesh.taskQueues.some(({ activities }) => activities.waiting > 0);
  const loaded = useLoad((signal) => readKeys(latest.current, signal), [hasBacklog]);
  if (!loaded.data?.length && !loaded.error) return null;
  const most = Math.max(1, ...(loaded.data ?? []).map(({ waiting }) => waiting));

  function row({ taskQueue, key, waiting }: KeyRow): JSX.Element {
    const throttles = throttlesOnKey(mesh.throttles, taskQueue, key);
    const own = throttles.find((each) => isSameTarget(each, { taskQueue, key })) ?? { taskQueue, key };
    return (
      <tr key={JSON.stringify([taskQueue, key])}>
        <td class="wrapping">
          <div class="row badges">
            <span class="strong">{key}</span>
            <Limits throttle={own} />
            <OtherLimits
              throttles={throttles.filter((each) => each !== own)}
              scopeOf={({ activity, perKey }) =>
                activity || perKey ? describeTarget({ activity, perKey }) : 'every queue'
              }
            />
          </div>
        </td>
        <td class="wide-only">{taskQueue}</td>
        <td class="end strong" data-label="Waiting">
          <div class="row">
            {formatCount(waiting)}
            <span class="meter wide-only">
              <i style={{ width: `${(100 * waiting) / most}%` }} />
            </span>
          </div>
        </td>
        <td class="end">
          <div class="row">
            <PauseButton throttle={own} />
            <OperatorButton onClick={() => openThrottle(mesh, own)}>Throttle</OperatorButton>
          </div>
        </td>
      </tr>
    );
  }
  return (
    <Card title="Backlog by fairness key">
      <Await loaded={loaded}>
        {(rows) => (
          <Table wraps columns={['Key', ['Queue', 'wide-only'], ['Waiting', 'end'], ACTIONS_COLUMN]}>
            {rows.map(row)}
          </Table>
        )}
      </Await>
    </Card>
  );
}
