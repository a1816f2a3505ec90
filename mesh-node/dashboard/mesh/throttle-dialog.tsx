import type { JSX } from 'preact';
import type { Confirmation, Throttle } from '../../http/types';
import { post, remove } from '../lib/api';
import { FieldError, type Fields, readDuration, readName, readNumber, readText } from '../lib/fields';
import { formatExactDuration, messageOf } from '../lib/format';
import { queryString } from '../lib/router';
import { Consequences } from '../ui/consequences';
import { openDialog } from '../ui/dialog';
import { Field, useFields } from '../ui/field';
import { confirmed } from './confirmed';
import { limitsOf } from './limits';
import { liveNodes, type Mesh } from './samples';
import { describeTarget, isSameTarget, type Target, targetOf } from './targets';

export function lift(target: Target): Promise<Confirmation> {
  return remove(`throttle${queryString(targetOf(target))}`);
}

function readTarget(fields: Fields, read: typeof readName): Target {
  const [taskQueue, activity, node, key] = ['taskQueue', 'activity', 'node', 'key'].map((name) => read(fields, name));
  return { taskQueue, activity, node, key, perKey: fields.perKey ? true : undefined };
}

function readLimits(fields: Fields): Throttle {
  const limits = {
    rate: readNumber(fields, 'rate', { above: 0 }),
    concurrency: readNumber(fields, 'concurrency', { least: 1, isWhole: true }),
    delay: readDuration(fields, 'delay'),
    pause: fields.pause ? true : undefined,
  };
  if (Object.values(limits).some(Boolean)) return limits;
  throw new FieldError('rate', 'Give a rate, a concurrency or a delay, or set the state to Paused.');
}

function describeLimits(throttle: Throttle): string {
  return [...(throttle.pause ? ['paused'] : []), ...limitsOf(throttle)].join(', ');
}

/** Lifting a timed throttle also removes the standing one that it hides. This names that one, if there is one. */
export function lostByLift({ hidden = [] }: Pick<Mesh, 'hidden'>, target: Target): string | undefined {
  const standing = hidden.find((each) => isSameTarget(each, target));
  return standing && `The standing throttle of ${describeTarget(target)}: ${describeLimits(standing)}.`;
}

/** What applying the form does to the throttles that exist. */
function Effects({ mesh, edited }: { mesh: Mesh; edited?: Throttle }): JSX.Element | null {
  const fields = useFields();
  if (Object.keys(fields).length === 0) return null;
  const target = readTarget(fields, readText);
  const present = [...mesh.throttles, ...(mesh.hidden ?? [])].filter((each) => isSameTarget(each, target));
  const returning = readText(fields, 'expiresIn') ? present.find((each) => !each.expirationTime) : undefined;
  const isMoved = edited && !isSameTarget(edited, target);
  return (
    <Consequences
      warns={[
        isMoved && `The throttle moves, and leaves ${describeTarget(edited)}.`,
        returning && `When this lifts, the standing throttle returns: ${describeLimits(returning)}.`,
      ]}
      loses={[
        isMoved && lostByLift(mesh, edited),
        ...present
          .filter((each) => each !== edited && each !== returning)
          .map((each) => `The throttle of ${describeTarget(target)}: ${describeLimits(each)}.`),
      ]}
    />
  );
}

/** Opens the form on a target, or on one of the mesh's throttles to edit it. A change of its target then moves it. */
export function openThrottle(mesh: Mesh, initial: Throttle = {}): void {
  const edited = mesh.throttles.includes(initial) ? initial : undefined;
  const nodes = liveNodes(mesh);
  const { delay, expirationTime } = initial;
  const targetField = (name: keyof Omit<Target, 'perKey'>, label: string, suggestions?: string[]): JSX.Element => (
    <Field name={name} label={label} placeholder="Any" initial={initial[name]} suggestions={suggestions} />
  );
  openDialog({
    title: edited ? `Edit the throttle of ${describeTarget(edited)}` : 'Throttle activities',
    body: (
      <>
        <Effects mesh={mesh} edited={edited} />
        <p class="soft">Activities that are running finish, and waiting uses no attempt.</p>
        <div class="fields">
          {targetField(
            'taskQueue',
            'Task queue',
            mesh.taskQueues.map(({ name }) => name),
          )}
          {targetField('activity', 'Activity', [...new Set(nodes.flatMap((node) => node.activityTypes))])}
          {targetField('node', 'Node', [...new Set(nodes.map((node) => node.identity))])}
          {targetField('key', 'Fairness key')}
          <Field
            name="perKey"
            label="Limit"
            options={{ '': 'Keys together', each: 'Each key by itself' }}
            initial={initial.perKey ? 'each' : ''}
          />
          <Field
            name="pause"
            label="State"
            options={{ '': 'Running', paused: 'Paused' }}
            initial={initial.pause ? 'paused' : ''}
          />
          <Field name="rate" label="Rate" hint="Starts per second" initial={initial.rate} />
          <Field name="concurrency" label="Concurrency" hint="Running at once" initial={initial.concurrency} />
          <Field name="delay" label="Delay" hint="Between starts, such as 2s" initial={delay && `${delay}ms`} />
          <Field
            name="expiresIn"
            label="Lift after"
            placeholder="Never"
            hint="Such as 30m"
            initial={
              expirationTime &&
              formatExactDuration(1_000 * Math.max(1, Math.round((Date.parse(expirationTime) - Date.now()) / 1_000)))
            }
          />
        </div>
      </>
    ),
    action: {
      label: 'Apply',
      blames: { perKey: /perKey/, node: /given a node/, delay: /^delay / },
      async run(fields) {
        const target = readTarget(fields, readName);
        const request = { ...target, ...readLimits(fields), expiresIn: readDuration(fields, 'expiresIn') };
        // The new throttle is stored first, so that a failure between the two leaves too many limits and not none.
        const confirmation = await post<Confirmation>('throttle', request);
        if (!edited || isSameTarget(edited, target))
          return confirmed(`Throttled ${describeTarget(target)}.`, confirmation);
        await lift(edited).catch((error: unknown) => {
          throw new Error(
            `The new throttle is stored, but the old one is not lifted. Apply again. ${messageOf(error)}`,
          );
        });
        return confirmed(`Moved the throttle to ${describeTarget(target)}.`, confirmation);
      },
    },
  });
}
