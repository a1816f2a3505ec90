import type { JSX } from 'preact';
import type { VersionInfo } from '../../http/types';
import { get, path, post } from '../lib/api';
import { formatCount, sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { Field, openDialog } from '../ui/dialog';
import { ACTIONS_COLUMN, Await, Card, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Relative } from '../ui/time';
import { confirmed } from './throttles';

function openActivate({ version }: VersionInfo): void {
  openDialog({
    title: `Activate ${version}?`,
    body: (
      <>
        <p>New runs go to it once every node has loaded it. Open runs stay on their own version.</p>
        <div class="fields">
          <Field name="ramp" label="Share of new runs" type="number" initial={100} hint="In percent" required />
          <Field name="replay" label="Replay first" type="number" placeholder="None" hint="Open runs that must match" />
        </div>
      </>
    ),
    action: {
      label: 'Activate',
      run: async ({ ramp, replay }) =>
        confirmed(
          `Activated ${version}.`,
          await post(path`versions/${version}/activate`, { ramp: Number(ramp), replay: Number(replay) || undefined }),
        ),
    },
  });
}

function openDeactivate({ version }: VersionInfo): void {
  openDialog({
    title: `Deactivate ${version}?`,
    body: <p>It gets no more new runs. With no version active, they run on the code that ships with the nodes.</p>,
    action: {
      label: 'Deactivate',
      isDangerous: true,
      run: async () => confirmed(`Deactivated ${version}.`, await post(path`versions/${version}/deactivate`)),
    },
  });
}

function row(info: VersionInfo): JSX.Element {
  const { version, state, percent } = info;
  return (
    <tr key={version}>
      <td class="strong" title={info.digest}>
        {version}
      </td>
      <td>
        <Badge tone={state === 'active' ? 'green' : state === 'ramping' ? 'blue' : 'grey'}>
          {sentence(state)}
          {percent > 0 && ` ${percent}%`}
        </Badge>
      </td>
      <td class="soft wide-only">{info.workflowTypes.join(', ')}</td>
      <td class="soft wide-only">{info.taskQueue ?? 'Any'}</td>
      <td class="end soft">
        <Relative at={info.deployedAtMs} />
      </td>
      <td class="end">{formatCount(info.openRuns)}</td>
      <td class="end">
        <div class="row">
          {state !== 'inactive' && (
            <button class="button small" onClick={() => openDeactivate(info)}>
              Deactivate
            </button>
          )}
          {state !== 'active' && (
            <button class="button small" onClick={() => openActivate(info)}>
              Activate
            </button>
          )}
        </div>
      </td>
    </tr>
  );
}

export function Versions(): JSX.Element {
  // Versions are not polled, since counting their open runs reads every run's record.
  const loaded = useLoad((signal) => get<{ versions: VersionInfo[] }>('versions', signal), [], 30_000);
  return (
    <Card title="Versions">
      <Await loaded={loaded}>
        {({ versions }) =>
          versions.length === 0 ? (
            <p class="padded soft">
              None. Runs use the code that ships with the nodes, until you store some with <code>jetmesh deploy</code>.
            </p>
          ) : (
            <Table
              columns={[
                'Version',
                'State',
                ['Workflows', 'wide-only'],
                ['Task queue', 'wide-only'],
                ['Deployed', 'end'],
                ['Open runs', 'end'],
                ACTIONS_COLUMN,
              ]}
            >
              {versions.map(row)}
            </Table>
          )
        }
      </Await>
    </Card>
  );
}
