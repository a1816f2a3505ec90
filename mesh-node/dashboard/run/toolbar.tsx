import type { JSX } from 'preact';
import type { RunDescription } from '../../http/types';
import { canOperate } from '../lib/api';
import { useKeys } from '../lib/keys';
import { OperatorButton } from '../ui/controls';
import { Icon } from '../ui/icon';
import { openMessage } from './actions';
import { Menu } from './menu';
import { openReset } from './reset-dialog';
import { openCancel, openDelete, openMigrate, openPause, openTerminate, resumeRun } from './run-actions';

/** `latest` is the latest run of the same chain, if that is known. */
export function Toolbar({ run, latest }: { run: RunDescription; latest?: RunDescription }): JSX.Element {
  // A workflow that has continued as new is steered from the page of any of its runs. One that a reset replaced is not.
  const open = latest?.status === 'RUNNING' && !run.resetTo ? latest : undefined;
  const signal = (): void => openMessage(open!, 'signal');
  const update = (): void => openMessage(open!, 'update');
  const query = (): void => openMessage(run, 'query');
  useKeys({ q: query, ...(open && canOperate() && { s: signal, u: update }) });
  return (
    <div class="row push">
      {open && (
        <>
          <OperatorButton look="primary" onClick={signal}>
            <Icon name="signal" /> Signal
          </OperatorButton>
          <OperatorButton look="" onClick={update}>
            Update
          </OperatorButton>
        </>
      )}
      <button class="button" onClick={query}>
        Query
      </button>
      {latest && !open && (
        <OperatorButton look={run.status === 'FAILED' && !run.resetTo ? 'primary' : ''} onClick={() => openReset(run)}>
          <Icon name="rewind" /> Reset
        </OperatorButton>
      )}
      <Menu
        label="More actions"
        items={[
          open &&
            (open.pausedByOperator
              ? { label: 'Resume', choose: () => resumeRun(open) }
              : { label: 'Pause', choose: () => openPause(open) }),
          open && { label: 'Move to another version', choose: () => openMigrate(open) },
          open && { label: 'Reset', choose: () => openReset(run) },
          open && { label: 'Cancel', choose: () => openCancel(open) },
          open && { label: 'Terminate', isDangerous: true, choose: () => openTerminate(open) },
          latest?.runId === run.runId && { label: 'Delete', isDangerous: true, choose: () => openDelete(run) },
        ]}
      />
    </div>
  );
}
