import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { HistoryEvent, HistoryPage, RunDescription } from '../../http/types';
import { get, runPath } from '../lib/api';
import { messageOf } from '../lib/format';
import { MAX_PAYLOAD_BYTES } from '../lib/payloads';
import { toast } from '../lib/toast';
import { LoadInFull } from '../ui/value';

interface Props {
  run: RunDescription;
  events: HistoryEvent[];
  children(events: HistoryEvent[]): ComponentChildren;
}

/** Gives events to its children, and loads their truncated payloads in full when the user asks for that. */
export function InFull({ run, events, children }: Props): JSX.Element {
  const [whole, setWhole] = useState<HistoryEvent[]>([]);
  async function read({ eventId }: HistoryEvent): Promise<HistoryEvent> {
    const params = { after: eventId - 1, pageSize: 1, maxPayloadBytes: MAX_PAYLOAD_BYTES };
    return (await get<HistoryPage>(runPath(run, '/history', params))).events[0];
  }
  const load = (): void =>
    void Promise.all(events.map(read)).then(setWhole, (error: unknown) => toast(messageOf(error), 'red'));
  return (
    <LoadInFull.Provider value={load}>
      {children(events.map((event) => whole.find(({ eventId }) => eventId === event.eventId) ?? event))}
    </LoadInFull.Provider>
  );
}
