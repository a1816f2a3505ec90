import type { JSX } from 'preact';
import { get, runPath } from '../lib/api';
import { useLoad } from '../lib/load';
import { Await, Card, Empty, Labelled } from '../ui/layout';
import { Json, Value } from '../ui/value';
import type { ViewProps } from './timeline-view';

interface Entity {
  kind?: string;
  document: unknown;
}

/** Shows a run's entity, search attributes and memo. */
export function DataView({ run }: ViewProps): JSX.Element {
  const entity = useLoad(
    (signal) => get<Entity>(runPath(run, '/entity'), signal),
    [run.runId],
    run.status === 'RUNNING' ? 2_000 : Infinity,
  );
  const hasAttributes = Object.keys(run.searchAttributes).length > 0;
  const memo = Object.entries(run.memo ?? {});
  const hasNoEntity = !entity.error && !entity.data?.kind && JSON.stringify(entity.data?.document) === '{}';
  return (
    <div class="columns">
      {!hasNoEntity && (
        <Card title="Entity" tools={entity.data?.kind && <span class="tag">{entity.data.kind}</span>}>
          <Await loaded={entity}>
            {({ document }) => (
              <div class="padded unbounded">
                <Value payload={document} />
              </div>
            )}
          </Await>
        </Card>
      )}
      {hasAttributes && (
        <Card title="Search attributes">
          <div class="padded">
            <Json value={run.searchAttributes} />
          </div>
        </Card>
      )}
      {memo.length > 0 && (
        <Card title="Memo">
          <div class="padded stack">
            {memo.map(([name, payload]) => (
              <Labelled name={name}>
                <Value payload={payload} />
              </Labelled>
            ))}
          </div>
        </Card>
      )}
      {hasNoEntity && !hasAttributes && memo.length === 0 && (
        <div class="card">
          <Empty icon="flag" title="No data">
            A run's entity, search attributes and memo appear here.
          </Empty>
        </div>
      )}
    </div>
  );
}
