import type { JSX } from 'preact';
import type { VersionInfo } from '../../http/types';
import { get } from '../lib/api';
import { formatCount, sentence } from '../lib/format';
import { useLoad } from '../lib/load';
import { equals } from '../lib/query';
import { link } from '../lib/router';
import { OperatorButton } from '../ui/controls';
import { ACTIONS_COLUMN, Await, Card, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Relative } from '../ui/time';
import { type Deployment, openActivate, openDeactivate, openRamp } from './version-dialogs';

const EVERY_MS = 2_000;
/** Counting a version's open runs takes up to a few hundred reads. */
const COUNT_EVERY_MS = 20_000;
const TONES = { active: 'green', ramping: 'blue', inactive: 'grey' } as const;

function VersionTable({ all }: { all: Deployment[] }): JSX.Element {
  const counted = useLoad(
    (signal) => get<{ versions: VersionInfo[] }>('versions', signal),
    [all.length],
    COUNT_EVERY_MS,
  );

  function row(info: Deployment): JSX.Element {
    const { version, state, percent, overriddenBy = [] } = info;
    const openRuns = counted.error ? undefined : counted.data?.versions.find((it) => it.version === version)?.openRuns;
    return (
      <tr key={version}>
        <td class="strong" title={info.digest}>
          {version}
        </td>
        <td class="wrapping">
          <div class="row badges">
            <Badge tone={TONES[state]}>{state === 'inactive' ? 'Inactive' : `${sentence(state)} ${percent}%`}</Badge>
            {info.taskQueue && <span class="soft">for queue {info.taskQueue}</span>}
          </div>
          {overriddenBy.map((other) => (
            <p class="soft">
              {other.version} overrides it on queue {other.taskQueue}
              {other.percent < 100 && `, for ${other.percent}%`}
            </p>
          ))}
        </td>
        <td class="soft wide-only">{info.workflowTypes.join(', ')}</td>
        <td class="end soft wide-only">
          <Relative at={info.deployedTime} />
        </td>
        <td class="end" data-label="Open runs" title={counted.error?.message}>
          <a href={link('runs', { status: 'running', q: equals('WorkflowVersion', version) })}>
            {openRuns === undefined ? '–' : formatCount(openRuns)}
          </a>
        </td>
        <td class="end">
          <div class="row">
            {state !== 'inactive' && (
              <OperatorButton onClick={() => openDeactivate(all, info)}>Deactivate</OperatorButton>
            )}
            {state !== 'active' && (
              <>
                <OperatorButton onClick={() => openRamp(all, info)}>Ramp</OperatorButton>
                <OperatorButton onClick={() => openActivate(all, info)}>Activate</OperatorButton>
              </>
            )}
          </div>
        </td>
      </tr>
    );
  }
  return (
    <Table
      wraps
      columns={[
        'Version',
        'New runs',
        ['Workflows', 'wide-only'],
        ['Deployed', 'end wide-only'],
        ['Open runs', 'end'],
        ACTIONS_COLUMN,
      ]}
    >
      {all.map(row)}
    </Table>
  );
}

export function Versions(): JSX.Element {
  const loaded = useLoad((signal) => get<{ deployments: Deployment[] }>('deployments', signal), [], EVERY_MS);
  return (
    <Card title="Versions">
      <Await loaded={loaded}>
        {({ deployments }) =>
          deployments.length === 0 ? (
            <p class="padded soft">
              None. Runs use the code that ships with the nodes, until you store some with <code>jetmesh deploy</code>.
            </p>
          ) : (
            <VersionTable all={deployments} />
          )
        }
      </Await>
    </Card>
  );
}
