import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import type { HistoryEvent } from '../../http/types';
import { plural } from '../lib/format';
import { brief } from '../lib/payloads';
import { amend } from '../lib/router';
import { Icon } from '../ui/icon';
import { Empty } from '../ui/layout';
import { formatTime } from '../ui/time';
import { Json } from '../ui/value';
import { VirtualList } from '../ui/virtual-list';
import { Panel } from './detail';
import { Filter, type ViewProps } from './timeline-view';

const texts = new WeakMap<HistoryEvent, string>();

/** An event's text for searching. It is cached, so that a keystroke costs one scan and no serialising. */
function textOf(event: HistoryEvent): string {
  if (!texts.has(event)) texts.set(event, JSON.stringify(event).toLowerCase());
  return texts.get(event)!;
}

function row({ eventId, atMs, type, ...rest }: HistoryEvent): JSX.Element {
  return (
    <div class="event">
      <span class="mono soft end">{eventId}</span>
      <span class="mono soft wide-only">{formatTime(atMs).slice(11)}</span>
      <span class={type === 'activated' ? 'clip soft' : 'clip strong'}>{type}</span>
      <span class="clip mono soft">{brief(rest)}</span>
    </div>
  );
}

export function HistoryView({ run, timeline, params }: ViewProps): JSX.Element {
  const { events } = timeline;
  const wanted = params.find?.toLowerCase();
  const shown = useMemo(
    () => (wanted ? events.filter((event) => textOf(event).includes(wanted)) : events),
    [events, events.length, wanted],
  );
  const selected: HistoryEvent | undefined = events[Number(params.event) - 1];

  function download(): void {
    const href = URL.createObjectURL(
      new Blob([JSON.stringify({ workflowId: run.workflowId, runId: run.runId, events })]),
    );
    Object.assign(document.createElement('a'), { href, download: `${run.runId}.json` }).click();
    URL.revokeObjectURL(href);
  }

  return (
    <section class="card" aria-label="History">
      <header>
        <h2>{plural(shown.length, 'event')}</h2>
        <Filter label="Search events" text={params.find} />
        <button class="button small" onClick={download}>
          <Icon name="download" /> Download
        </button>
      </header>
      <div class="split">
        {shown.length === 0 ? (
          <Empty icon="search" title="No event matches">
            The search looks at each event's JSON.
          </Empty>
        ) : (
          <VirtualList
            label="Events"
            items={shown}
            selected={selected}
            onSelect={(event) => amend({ event: event && String(event.eventId) })}
          >
            {row}
          </VirtualList>
        )}
        {selected && (
          <Panel run={run} title={`${selected.eventId} ${selected.type}`} eventId={selected.eventId}>
            <div class="unbounded">
              <Json value={selected} />
            </div>
          </Panel>
        )}
      </div>
    </section>
  );
}
