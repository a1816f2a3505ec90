import type { JSX } from 'preact';
import type { Confirmation, MeshState, Throttle } from '../../http/types';
import { post, remove } from '../lib/api';
import { formatDuration, plural } from '../lib/format';
import { queryString } from '../lib/router';
import { ActionButton, Field, openDialog } from '../ui/dialog';
import { ACTIONS_COLUMN, Card, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Relative } from '../ui/time';
import { liveNodes } from './samples';

export function confirmed(done: string, { unconfirmed, warnings }: Confirmation): string {
  const late = unconfirmed.length ? [`${plural(unconfirmed.length, 'node')} did not confirm, and will catch up.`] : [];
  return [done, ...late, ...warnings].join(' ');
}

function targetOf({ taskQueue, activity, node, key, perKey }: Throttle): string {
  const parts = [
    taskQueue && `queue ${taskQueue}`,
    activity && `activity ${activity}`,
    node && `node ${node}`,
    key && `key ${key}`,
    perKey && 'each key',
  ];
  return parts.filter(Boolean).join(', ') || 'the whole mesh';
}

function lift({ taskQueue, activity, node, key, perKey }: Throttle): Promise<Confirmation> {
  return remove(`throttle${queryString({ taskQueue, activity, node, key, perKey: perKey ? 'true' : undefined })}`);
}

/** Replaces a target's throttle. A throttle with no limit left is removed. */
function store({ expiresAtMs, ...throttle }: Throttle): Promise<Confirmation> {
  const { pause, rate, concurrency, delay } = throttle;
  if ([pause, rate, concurrency, delay].every((limit) => limit === undefined)) return lift(throttle);
  return post('throttle', { ...throttle, expiresIn: expiresAtMs && Math.max(1, expiresAtMs - Date.now()) });
}

/** Pausing keeps the target's other limits, so that resuming brings them back. */
export function PauseButton({ throttle }: { throttle: Throttle }): JSX.Element {
  const { pause } = throttle;
  const toggle = async (): Promise<string> =>
    confirmed(
      `${pause ? 'Resumed' : 'Paused'} ${targetOf(throttle)}.`,
      await store({ ...throttle, pause: pause ? undefined : true }),
    );
  return <ActionButton run={toggle}>{pause ? 'Resume' : 'Pause'}</ActionButton>;
}

export function openThrottle(mesh: MeshState, throttle: Throttle = {}): void {
  const nodes = liveNodes(mesh);
  const number = (text: string): number | undefined => (text ? Number(text) : undefined);
  const { expiresAtMs } = throttle;
  openDialog({
    title: 'Throttle activities',
    body: (
      <>
        <p class="soft">This replaces the throttle of the same target. Activities that are running finish.</p>
        <div class="fields">
          <Field
            name="taskQueue"
            label="Task queue"
            placeholder="Any"
            initial={throttle.taskQueue}
            suggestions={mesh.taskQueues.map(({ name }) => name)}
          />
          <Field
            name="activity"
            label="Activity"
            placeholder="Any"
            initial={throttle.activity}
            suggestions={[...new Set(nodes.flatMap((node) => node.activityTypes))]}
          />
          <Field
            name="node"
            label="Node"
            placeholder="Any"
            initial={throttle.node}
            suggestions={nodes.map((node) => node.identity)}
          />
          <Field name="key" label="Fairness key" placeholder="Any" initial={throttle.key} />
          <Field
            name="perKey"
            label="Limit"
            options={{ '': 'All keys together', each: 'Each key by itself' }}
            initial={throttle.perKey ? 'each' : ''}
          />
          <Field name="rate" label="Rate" type="number" hint="Starts per second" initial={throttle.rate} />
          <Field
            name="concurrency"
            label="Concurrency"
            type="number"
            hint="Running at once"
            initial={throttle.concurrency}
          />
          <Field name="delay" label="Delay" type="number" hint="Between starts, in ms" initial={throttle.delay} />
          <Field
            name="pause"
            label="State"
            options={{ '': 'Running', paused: 'Paused' }}
            initial={throttle.pause ? 'paused' : ''}
          />
          <Field
            name="expiresIn"
            label="Lift after"
            placeholder="Never"
            hint="Such as 30m"
            initial={expiresAtMs && `${Math.ceil((expiresAtMs - Date.now()) / 1_000)}s`}
          />
        </div>
      </>
    ),
    action: {
      label: 'Apply',
      async run({ rate, concurrency, delay, pause, perKey, ...texts }) {
        const given = Object.fromEntries(Object.entries(texts).filter(([, text]) => text));
        const request = {
          ...given,
          rate: number(rate),
          concurrency: number(concurrency),
          delay: number(delay),
          pause: pause ? true : undefined,
          perKey: perKey ? true : undefined,
        };
        return confirmed(`Throttled ${targetOf(request)}.`, await post('throttle', request));
      },
    },
  });
}

export function Limits({ throttle: { pause, rate, concurrency, delay } }: { throttle: Throttle }): JSX.Element {
  return (
    <>
      {pause && (
        <Badge tone="amber" icon="pause">
          Paused
        </Badge>
      )}
      {rate !== undefined && <Badge tone="violet">{rate}/s</Badge>}
      {concurrency !== undefined && <Badge tone="violet">{concurrency} at once</Badge>}
      {delay !== undefined && <Badge tone="violet">{formatDuration(delay)} apart</Badge>}
    </>
  );
}

export function Throttles({ mesh }: { mesh: MeshState }): JSX.Element {
  return (
    <Card
      title="Throttles"
      tools={
        <button class="button small push" onClick={() => openThrottle(mesh)}>
          Add a throttle
        </button>
      }
    >
      {mesh.throttles.length === 0 ? (
        <p class="padded soft">None. Activities run as fast as the nodes' slots allow.</p>
      ) : (
        <Table columns={['Target', 'Limits', 'Lifts', ACTIONS_COLUMN]}>
          {mesh.throttles.map((throttle) => (
            <tr key={targetOf(throttle)}>
              <td>{targetOf(throttle)}</td>
              <td>
                <div class="row">
                  <Limits throttle={throttle} />
                </div>
              </td>
              <td class="soft">{throttle.expiresAtMs ? <Relative at={throttle.expiresAtMs} /> : 'Never'}</td>
              <td class="end">
                <div class="row">
                  <button class="button small" onClick={() => openThrottle(mesh, throttle)}>
                    Edit
                  </button>
                  <ActionButton
                    run={async () => confirmed(`Lifted the throttle of ${targetOf(throttle)}.`, await lift(throttle))}
                  >
                    Lift
                  </ActionButton>
                </div>
              </td>
            </tr>
          ))}
        </Table>
      )}
    </Card>
  );
}
