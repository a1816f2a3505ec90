import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { FailureGroups } from '../../http/types';
import { get } from '../lib/api';
import { formatCount, plural } from '../lib/format';
import { useLoad } from '../lib/load';
import { linkWith, queryString } from '../lib/router';
import { displayName } from '../run/timeline';
import { Await, Card } from '../ui/layout';
import { Badge, StatusBadge } from '../ui/status';
import { Relative } from '../ui/time';
import { BatchButtons } from './batch-buttons';
import { activityOperations, CANCEL, DELETE, MIGRATE, type Operation, RESET, TERMINATE } from './operations';

const EVERY_MS = 5_000;
const GROUPS_AT_FIRST = 3;

type Group = FailureGroups['groups'][number];

/** The first is the one that most often ends such an incident. */
function remediesOf({ kind, activityType, pausedByOperator }: Group): Operation[] {
  if (kind === 'failed') return [RESET, DELETE];
  if (kind === 'paused') return [MIGRATE, RESET, TERMINATE];
  const { retry, pause, resume, persist } = activityOperations(activityType!);
  return [...(pausedByOperator ? [resume] : [retry, pause]), persist, CANCEL, TERMINATE];
}

function State({ group: { kind, pausedByOperator } }: { group: Group }): JSX.Element {
  if (kind !== 'activity') return <StatusBadge status={kind === 'failed' ? 'FAILED' : 'PAUSED'} />;
  return (
    <Badge tone={pausedByOperator ? 'grey' : 'amber'} icon={pausedByOperator ? 'pause' : 'update'}>
      {pausedByOperator ? 'On hold' : 'Retrying'}
    </Badge>
  );
}

function sourceOf({ kind, count, activityType, workflowType, version, areChildren, pausedByOperator }: Group): string {
  const runs = plural(count, areChildren ? 'child run' : 'run');
  if (activityType !== undefined)
    return `${runs} · activity ${displayName(activityType)}${pausedByOperator ? ' · paused by an operator' : ''}`;
  const code = `${runs} · workflow ${displayName(workflowType!)}`;
  if (version !== undefined) return `${code} · version ${version}`;
  return kind === 'paused' ? `${code} · waiting for a node with fixed code` : code;
}

function Row({ group, filter }: { group: Group; filter: string }): JSX.Element {
  const { errorType, message, firstCloseTime, lastCloseTime, version, areChildren } = group;
  const query = !filter || filter === group.query ? group.query : `(${filter}) AND ${group.query}`;
  const error = [errorType, message].filter(Boolean).join(': ') || 'No message';
  // Failed children are as a rule put right through their parents.
  const remedies = remediesOf(group);
  const shown = remedies.splice(0, areChildren ? 0 : 1);
  return (
    <li>
      <State group={group} />
      <div>
        <a class="strong clip" href={linkWith({ q: query, page: undefined })} title={error}>
          {error}
        </a>
        <p class="soft">
          {sourceOf(group)}
          {firstCloseTime && lastCloseTime && (
            <>
              {group.count > 1 && (
                <>
                  {' · first '}
                  <Relative at={firstCloseTime} />
                </>
              )}
              {group.count > 1 ? ', last ' : ' · '}
              <Relative at={lastCloseTime} />
            </>
          )}
        </p>
      </div>
      <div class="row">
        <BatchButtons subject={{ query, version }} shown={shown} more={remedies} about={error} />
      </div>
    </li>
  );
}

/** The runs of a search that are failing or have failed, one row for each cause. With none, it shows nothing. */
export function Failures({ filter }: { filter: string }): JSX.Element | null {
  const loaded = useLoad(
    (signal) => get<FailureGroups>(`workflow-failures${queryString({ query: filter })}`, signal),
    [filter],
    EVERY_MS,
  );
  const [showsAll, setShowsAll] = useState(false);
  if (!loaded.error && !loaded.data?.groups.length) return null;
  return (
    <Card title="Failures by cause">
      <Await loaded={loaded}>
        {({ groups, hasMore, unread }) => (
          <>
            <ul class="failures">
              {groups.slice(0, showsAll ? undefined : GROUPS_AT_FIRST).map((group) => (
                <Row key={group.query} group={group} filter={filter} />
              ))}
            </ul>
            {(groups.length > GROUPS_AT_FIRST || unread > 0) && (
              <footer class="row soft">
                {groups.length > GROUPS_AT_FIRST && (
                  <button class="button small" onClick={() => setShowsAll(!showsAll)}>
                    {showsAll ? 'Show fewer' : `Show ${hasMore ? 'the largest' : 'all'} ${formatCount(groups.length)}`}
                  </button>
                )}
                {unread > 0 && <span>These counts lag: {plural(unread, 'changed run')} still to be read.</span>}
              </footer>
            )}
          </>
        )}
      </Await>
    </Card>
  );
}
