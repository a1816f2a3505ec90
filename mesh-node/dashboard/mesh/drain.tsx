import type { MeshState } from '../../http/types';
import { path, post } from '../lib/api';
import { shorten } from '../lib/format';
import { Consequences } from '../ui/consequences';
import { openDialog } from '../ui/dialog';
import { type LiveNode, liveNodes } from './samples';

const MAX_TYPES_LENGTH = 200;

/** The work of a node that no other could take over. */
function strandedBy(mesh: MeshState, node: LiveNode): string[] {
  const [queue] = node.taskQueues;
  const others = liveNodes(mesh).filter(
    ({ id, state, stalls, taskQueues }) =>
      id !== node.id && state === 'running' && !stalls?.length && taskQueues.includes(queue),
  );
  if (others.length === 0)
    return [`It is the last node of queue ${queue}. All its work waits until you start another.`];
  return node.roles.flatMap((role) => {
    const peers = others.filter(({ roles }) => roles.includes(role));
    const types = role === 'workflows' ? 'workflowTypes' : 'activityTypes';
    const only = node[types].filter((type) => !peers.some((peer) => peer[types].includes(type)));
    if (peers.length > 0 && only.length === 0) return [];
    if (peers.length === 0) return `No other node runs the ${role} of queue ${queue}. They wait until you start one.`;
    return `No other node of queue ${queue} was started with these ${role}: ${shorten(only.join(', '), MAX_TYPES_LENGTH)}.`;
  });
}

export function openDrain(mesh: MeshState, node: LiveNode): void {
  const stranded = strandedBy(mesh, node);
  openDialog({
    title: `Drain ${node.identity}?`,
    body: (
      <>
        <Consequences warns={stranded} />
        <p>
          The node takes no more work, gives its activities time to finish, and stops.{' '}
          {stranded.length === 0 && `The other nodes of queue ${node.taskQueues[0]} take over. `}
          The dashboard cannot start it again.
        </p>
      </>
    ),
    action: {
      label: 'Drain node',
      isDangerous: true,
      run: () => post(path`nodes/${node.id}/drain`).then(() => `Draining ${node.identity}.`),
    },
  });
}
