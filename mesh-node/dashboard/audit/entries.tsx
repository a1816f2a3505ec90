import type { JSX } from 'preact';
import type { AuditEntry, AuditPage } from '../../http/types';
import { get } from '../lib/api';
import { useLoad } from '../lib/load';
import { link, queryString, runLink } from '../lib/router';
import { Await, Card, Table } from '../ui/layout';
import { Badge } from '../ui/status';
import { Time } from '../ui/time';

export const AUDIT_EVERY_MS = 5_000;
const SHOWN_FOR_A_RUN = 20;
/** The actions whose target is a workflow id. */
const ON_A_RUN = /^(?:cancel|terminate|reset|migrate|delete|retry|pause|resume|activity\..+)$/;

function pageOf({ action, target }: AuditEntry): string | undefined {
  // The log cuts a long target, and what is left names nothing.
  if (target === undefined || target.endsWith('…')) return undefined;
  if (ON_A_RUN.test(action)) return runLink({ workflowId: target });
  if (action.startsWith('schedule.')) return link('schedule', { id: target });
  return action.startsWith('batch.') && action !== 'batch.erase' ? link('runs', { q: target }) : undefined;
}

function Outcome({ entry: { outcome, error } }: { entry: AuditEntry }): JSX.Element | null {
  if (outcome === 'done') return null;
  return outcome === 'failed' ? (
    <Badge tone="red">{error ? `Failed: ${error}` : 'Failed'}</Badge>
  ) : (
    <Badge tone="amber">No outcome yet</Badge>
  );
}

/** With `isOfOneTarget`, the target's column is left out. */
export function AuditTable({
  entries,
  isOfOneTarget,
}: {
  entries: AuditEntry[];
  isOfOneTarget?: boolean;
}): JSX.Element {
  function row(entry: AuditEntry): JSX.Element {
    const { id, time, action, target, identity, verified, via, address, reason, details } = entry;
    const href = pageOf(entry);
    return (
      <tr key={id}>
        <td class="slim soft">
          <Time at={time} />
        </td>
        <td>
          <div class="row">
            <span class="strong">{action}</span>
            <Outcome entry={entry} />
          </div>
        </td>
        {!isOfOneTarget && (
          <td title={target}>
            {href ? (
              <a data-row href={href}>
                {target}
              </a>
            ) : (
              target
            )}
          </td>
        )}
        <td title={address}>
          {identity} <span class="soft">{verified ? `via ${via}, verified` : `via ${via}`}</span>
        </td>
        <td class="wrapping">
          {reason && <p>{reason}</p>}
          <p class="soft">
            {Object.entries(details)
              .map(([name, value]) => `${name}: ${value}`)
              .join(' · ')}
          </p>
        </td>
      </tr>
    );
  }
  return (
    <Table wraps columns={['Time', 'Action', ...(isOfOneTarget ? [] : ['Target']), 'Who', 'Reason and details']}>
      {entries.map(row)}
    </Table>
  );
}

/** A card of what operators have done to the runs of one workflow id. With no entries there is no card. */
export function RunAudit({ workflowId }: { workflowId: string }): JSX.Element | null {
  const loaded = useLoad(
    async (signal) => {
      const page = await get<AuditPage>(
        `audit${queryString({ target: workflowId, pageSize: SHOWN_FOR_A_RUN })}`,
        signal,
      );
      // A schedule or a version may have the same name.
      return page.entries.filter(({ action }) => ON_A_RUN.test(action));
    },
    [workflowId],
    AUDIT_EVERY_MS,
  );
  if (!loaded.data?.length && !loaded.error) return null;
  return (
    <Card
      title="Who did what"
      tools={
        <a class="push soft" href={link('audit', { target: workflowId })}>
          All in the audit log
        </a>
      }
    >
      <Await loaded={loaded}>{(entries) => <AuditTable entries={entries} isOfOneTarget />}</Await>
    </Card>
  );
}
