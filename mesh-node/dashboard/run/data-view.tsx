import type { JSX } from 'preact';
import { get, runPath } from '../lib/api';
import { useLoad } from '../lib/load';
import { Await, Card, Labelled } from '../ui/layout';
import { Json, Value } from '../ui/value';
import type { ViewProps } from './timeline-view';

interface Entity {
  kind?: string;
  document: unknown;
}

const NONE = <p class="soft">None</p>;

/** Shows a run's entity, search attributes and memo. */
export function DataView({ run }: ViewProps): JSX.Element {
  const entity = useLoad(
    (signal) => get<Entity>(runPath(run, '/entity'), signal),
    [run.runId],
    run.status === 'RUNNING' ? 2_000 : Infinity,
  );
  const attributes = Object.entries(run.searchAttributes);
  const memo = Object.entries(run.memo ?? {});
  return (
    <div class="columns">
      <Card title="Entity" tools={entity.data?.kind && <span class="tag">{entity.data.kind}</span>}>
        <Await loaded={entity}>
          {({ document }) => (
            <div class="padded unbounded">
              {JSON.stringify(document) === '{}' ? NONE : <Value payload={document} />}
            </div>
          )}
        </Await>
      </Card>
      <div class="stack">
        <Card title="Search attributes">
          <div class="padded">{attributes.length ? <Json value={run.searchAttributes} /> : NONE}</div>
        </Card>
        <Card title="Memo">
          <div class="padded stack">
            {memo.length
              ? memo.map(([name, payload]) => (
                  <Labelled name={name}>
                    <Value payload={payload} />
                  </Labelled>
                ))
              : NONE}
          </div>
        </Card>
      </div>
    </div>
  );
}
