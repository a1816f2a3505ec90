import type { JSX } from 'preact';
import type { MeshState, NodeInfo } from '../../http/types';
import { formatBytes, formatCount, sentence } from '../lib/format';
import { OperatorButton } from '../ui/controls';
import { ACTIONS_COLUMN, Card, Empty, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Elapsed, Relative } from '../ui/time';
import { openDrain } from './drain';

const TONES = { running: 'green', draining: 'amber', silent: 'red' } as const;

export function Partitions({ count, owned }: { count: number; owned: number[] }): JSX.Element {
  const set = new Set(owned);
  const label = `${set.size} of ${count} partitions`;
  return (
    <div class="partitions" role="img" aria-label={label} title={label}>
      {Array.from({ length: count }, (_, index) => (
        <i data-tone={set.has(index) ? 'teal' : undefined} />
      ))}
    </div>
  );
}

/** Gives the rows a stable order. A roll call lists nodes as they answer, which would move rows under the pointer. */
function byName(a: NodeInfo, b: NodeInfo): number {
  return a.identity.localeCompare(b.identity, 'en', { numeric: true }) || a.id.localeCompare(b.id);
}

export function Nodes({ mesh }: { mesh: MeshState }): JSX.Element {
  function row(node: NodeInfo): JSX.Element {
    const stalls = (node.state === 'running' && node.stalls) || [];
    return (
      <tr key={node.id}>
        <td class="strong" title={`${node.host}, process ${node.pid}: ${node.roles.join(' and ')}`}>
          {node.identity}
        </td>
        <td class={stalls.length > 0 ? 'wrapping' : undefined}>
          {stalls.length > 0 ? (
            <Badge tone="red">Stalled</Badge>
          ) : (
            <Badge tone={TONES[node.state]}>{sentence(node.state)}</Badge>
          )}
          {stalls.map(({ message }) => (
            <p class="soft">{message}</p>
          ))}
        </td>
        <td data-label="Queue">{node.taskQueues.join(', ')}</td>
        {node.state === 'silent' ? (
          <td colSpan={6} class="soft">
            Last seen <Relative at={node.lastSeenTime} />
          </td>
        ) : (
          <>
            <td class="tall wide-only">
              {node.roles.includes('workflows') && (
                <Partitions
                  count={mesh.taskQueues.find(({ name }) => name === node.taskQueues[0])?.partitions ?? 0}
                  owned={node.partitions}
                />
              )}
            </td>
            <td class="wide-only">
              <div class="row">
                <span class="meter">
                  <i style={{ width: `${(100 * node.slots.used) / (node.slots.total || 1)}%` }} />
                </span>
                {node.slots.used}/{node.slots.total}
              </div>
            </td>
            <td class="end wide-only">{formatCount(node.counts.cachedWorkflows)}</td>
            <td class="end soft wide-only">{formatBytes(node.memory.rss)}</td>
            <td class="end soft wide-only">
              <Elapsed from={node.startTime} />
            </td>
            <td class="end">
              {node.state === 'running' && <OperatorButton onClick={() => openDrain(mesh, node)}>Drain</OperatorButton>}
            </td>
          </>
        )}
      </tr>
    );
  }
  return (
    <Card title="Nodes">
      {mesh.nodes.length === 0 ? (
        <Empty icon="mesh" title="No node answers">
          Runs are kept, and go on once you start one with <code>jetmesh node</code>.
        </Empty>
      ) : (
        <Table
          wraps
          columns={[
            'Node',
            'State',
            'Task queue',
            ['Partitions', 'wide-only'],
            ['Slots', 'wide-only'],
            ['Cached runs', 'end wide-only'],
            ['Memory', 'end wide-only'],
            ['Up', 'end wide-only'],
            ACTIONS_COLUMN,
          ]}
        >
          {mesh.nodes.toSorted(byName).map(row)}
        </Table>
      )}
    </Card>
  );
}
