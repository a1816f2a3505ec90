import type { JSX } from 'preact';
import type { TaskQueueInfo, Throttle } from '../../http/types';
import { formatCount } from '../lib/format';
import { equals } from '../lib/query';
import { link } from '../lib/router';
import { OperatorButton } from '../ui/controls';
import { ACTIONS_COLUMN, Card, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Limits, OtherLimits, PauseButton } from './limits';
import { Partitions } from './nodes';
import { liveNodes, type Mesh } from './samples';
import { describeTarget, isSameTarget, throttlesOn } from './targets';
import { openThrottle } from './throttle-dialog';

/** A limit on the keys of every queue would be repeated in each row, so it is left to the card of keys. */
function isNoteworthy({ pause, taskQueue, key, perKey }: Throttle): boolean {
  return Boolean(pause || taskQueue || !(key || perKey));
}

export function Queues({ mesh }: { mesh: Mesh }): JSX.Element {
  function row(queue: TaskQueueInfo): JSX.Element {
    const { name, partitions, activities, workflows } = queue;
    const nodes = liveNodes(mesh).filter(({ taskQueues }) => taskQueues.includes(name));
    const isForActivities =
      nodes.length > 0 && workflows.waiting === 0 && !nodes.some(({ roles }) => roles.includes('workflows'));
    const throttles = throttlesOn(mesh, queue);
    const throttle = throttles.find((each) => isSameTarget(each, { taskQueue: name })) ?? { taskQueue: name };
    return (
      <tr key={name}>
        <td class="wrapping">
          <div class="row badges">
            <a class="strong clip" data-row href={link('runs', { q: equals('TaskQueue', name) })}>
              {name}
            </a>
            <Limits throttle={throttle} />
            <OtherLimits
              throttles={throttles.filter((each) => each !== throttle && isNoteworthy(each))}
              scopeOf={(each) => describeTarget({ ...each, taskQueue: undefined })}
            />
          </div>
        </td>
        <td data-label="Nodes">{nodes.length || <Badge tone="red">No node</Badge>}</td>
        <td class="tall wide-only">
          {isForActivities ? (
            <span class="soft">Activities only</span>
          ) : (
            <Partitions count={partitions} owned={nodes.flatMap((node) => node.partitions)} />
          )}
        </td>
        <td class="end strong" data-label="Backlog">
          {formatCount(activities.waiting)}
        </td>
        <td class="end wide-only">{formatCount(activities.unacknowledged)}</td>
        <td class="end wide-only">{formatCount(workflows.waiting)}</td>
        <td class="end">
          <div class="row">
            <PauseButton throttle={throttle} />
            <OperatorButton onClick={() => openThrottle(mesh, throttle)}>Throttle</OperatorButton>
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
          wraps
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
