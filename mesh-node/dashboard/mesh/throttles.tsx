import type { JSX } from 'preact';
import type { Throttle } from '../../http/types';
import { formatCount } from '../lib/format';
import { Consequences } from '../ui/consequences';
import { ActionButton, OperatorButton } from '../ui/controls';
import { openDialog } from '../ui/dialog';
import { ACTIONS_COLUMN, Card, Table } from '../ui/layout';
import { Relative } from '../ui/time';
import { confirmed } from './confirmed';
import { Limits, PauseButton } from './limits';
import type { Mesh } from './samples';
import { describeTarget, isSameTarget, targetOf } from './targets';
import { lift, lostByLift, openThrottle } from './throttle-dialog';

/** Each of thousands of fairness keys may have a throttle. */
const MAX_ROWS = 100;

export function Throttles({ mesh }: { mesh: Mesh }): JSX.Element {
  const { hidden = [] } = mesh;
  // A timed throttle with no limits is not listed, though the one that it hides will return.
  const suspended = hidden
    .filter((standing) => !mesh.throttles.some((each) => isSameTarget(each, standing)))
    .map((standing): Throttle => ({ ...targetOf(standing), expirationTime: standing.returnTime }));
  const throttles = [...mesh.throttles, ...suspended].toSorted((a, b) => Number(!!a.key) - Number(!!b.key));

  function row(throttle: Throttle): JSX.Element {
    const name = describeTarget(throttle);
    const standing = hidden.find((each) => isSameTarget(each, throttle));
    const run = async (): Promise<string> => confirmed(`Lifted the throttle of ${name}.`, await lift(throttle));
    const confirmLift = (): void =>
      openDialog({
        title: `Lift the throttle of ${name}?`,
        body: <Consequences loses={[lostByLift(mesh, throttle)]} />,
        action: { label: 'Lift throttle', run },
      });
    return (
      <tr key={name}>
        <td>{name}</td>
        <td>
          <div class="row">
            <Limits throttle={throttle} />
            {suspended.includes(throttle) && <span class="soft">None for now</span>}
          </div>
        </td>
        <td>
          <div class="row soft">
            {!throttle.expirationTime ? (
              'Until it is lifted'
            ) : (
              <span>
                {standing ? 'Changes' : 'Lifts'} <Relative at={throttle.expirationTime} /> {standing && 'to'}
              </span>
            )}
            {standing && <Limits throttle={standing} />}
          </div>
        </td>
        <td class="end">
          <div class="row">
            <PauseButton throttle={throttle} />
            <OperatorButton onClick={() => openThrottle(mesh, throttle)}>Edit</OperatorButton>
            {standing ? (
              <OperatorButton onClick={confirmLift}>Lift</OperatorButton>
            ) : (
              <ActionButton run={run}>Lift</ActionButton>
            )}
          </div>
        </td>
      </tr>
    );
  }
  return (
    <Card
      title="Throttles"
      tools={
        <OperatorButton look="small push" onClick={() => openThrottle(mesh)}>
          Add a throttle
        </OperatorButton>
      }
    >
      {throttles.length === 0 ? (
        <p class="padded soft">None. Activities run as fast as the nodes' slots allow.</p>
      ) : (
        <Table wraps columns={['Target', 'Limits', 'Lasts', ACTIONS_COLUMN]}>
          {throttles.slice(0, MAX_ROWS).map(row)}
        </Table>
      )}
      {throttles.length > MAX_ROWS && (
        <footer class="soft">
          These are {MAX_ROWS} of {formatCount(throttles.length)}. <code>jetmesh throttle</code> lists them all.
        </footer>
      )}
    </Card>
  );
}
