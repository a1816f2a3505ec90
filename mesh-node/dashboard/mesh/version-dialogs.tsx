import type { JSX } from 'preact';
import type { Activation, VersionInfo } from '../../http/types';
import { path, post } from '../lib/api';
import { type Fields, readNumber, required } from '../lib/fields';
import { Consequences } from '../ui/consequences';
import { openDialog } from '../ui/dialog';
import { Field } from '../ui/field';
import { confirmed } from './confirmed';

export type Deployment = Omit<VersionInfo, 'openRuns'>;

const SHIPPED = 'the code that ships with the nodes';

/** The other version in this state that has the same task queue and app. */
function rivalOf(all: Deployment[], { version, taskQueue, app }: Deployment, state: string): Deployment | undefined {
  return all.find((it) => it.version !== version && it.taskQueue === taskQueue && it.app === app && it.state === state);
}

/** What takes the new runs that a version does not. */
function fallbackOf(all: Deployment[], info: Deployment): string {
  const general = info.taskQueue === undefined ? undefined : rivalOf(all, { ...info, taskQueue: undefined }, 'active');
  return (rivalOf(all, info, 'active') ?? general)?.version ?? SHIPPED;
}

/** What stands in the way of a version that is given new runs, or gives way to it. */
function Rivals({ all, info }: { all: Deployment[]; info: Deployment }): JSX.Element {
  const ramping = rivalOf(all, info, 'ramping');
  const competes = ({ workflowTypes }: Deployment): boolean =>
    workflowTypes.some((type) => type === 'default' || info.workflowTypes.includes(type)) ||
    info.workflowTypes.includes('default');
  const overrides = all.filter((it) => !info.taskQueue && it.taskQueue && it.percent > 0 && competes(it));
  return (
    <Consequences
      warns={[
        ramping && `This ends the ramp of ${ramping.version}, which is at ${ramping.percent}%.`,
        ...overrides.map(
          (it) => `${it.version} keeps ${it.percent}% of queue ${it.taskQueue}, until it is deactivated.`,
        ),
      ]}
    />
  );
}

const REPLAY_FIELD = { name: 'replay', label: 'Replay first', placeholder: 'None', hint: 'Open runs that must match' };

async function activate(version: string, ramp: number, fields: Fields): Promise<string> {
  const replay = readNumber(fields, 'replay', { least: 0, isWhole: true }) || undefined;
  const answer = await post<Activation>(path`versions/${version}/activate`, { ramp, replay });
  return confirmed(ramp === 100 ? `Activated ${version}.` : `${version} gets ${ramp}% of new runs.`, answer);
}

export function openActivate(all: Deployment[], info: Deployment): void {
  const { version, taskQueue } = info;
  openDialog({
    title: `Activate ${version}?`,
    body: (
      <>
        <Rivals all={all} info={info} />
        <p>
          It takes the new runs {taskQueue && `of queue ${taskQueue} `}from {fallbackOf(all, info)}, once every node has
          loaded it. Open runs stay on their own version.
        </p>
        <Field {...REPLAY_FIELD} />
      </>
    ),
    action: { label: 'Activate', run: (fields) => activate(version, 100, fields) },
  });
}

export function openRamp(all: Deployment[], info: Deployment): void {
  const { version, state, percent } = info;
  openDialog({
    title: `Ramp ${version}`,
    body: (
      <>
        <Rivals all={all} info={info} />
        <p>
          It gets {percent}% of new runs now. The rest go to {fallbackOf(all, info)}. At 100% it is activated.
        </p>
        <div class="fields">
          <Field name="ramp" label="Share of new runs" initial={state === 'ramping' ? percent : ''} hint="In percent" />
          <Field {...REPLAY_FIELD} />
        </div>
      </>
    ),
    action: {
      label: 'Ramp',
      async run(fields) {
        const ramp = required(readNumber, { ramp: fields.ramp.replace(/%\s*$/, '') }, 'ramp', { least: 0, most: 100 });
        return activate(version, ramp, fields);
      },
    },
  });
}

export function openDeactivate(all: Deployment[], info: Deployment): void {
  const { version } = info;
  openDialog({
    title: `Deactivate ${version}?`,
    body: (
      <p>Its share of new runs goes to {fallbackOf(all, info)}. Its open runs stay on it, unless you migrate them.</p>
    ),
    action: {
      label: 'Deactivate',
      isDangerous: true,
      run: async () => confirmed(`Deactivated ${version}.`, await post(path`versions/${version}/deactivate`)),
    },
  });
}
