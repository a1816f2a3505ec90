import type { Cancel } from '../base/clock';
import { type Emitted, matchesGlob } from '../model/topics';
import { Channel } from './channel';
import { idToken } from './names';
import type { Store } from './store';

export const EVENT_SUBJECT = 'event';
/** The server filters by this many parts of a topic, and the subscriber by the rest. */
const PARTS_IN_SUBJECT = 8;

/** False if the event is too large for the server. */
export function publishEvent(store: Store, event: Emitted): boolean {
  return channel(store, event.topic.split('.'), 'end').tell(event);
}

export function listenToEvents(store: Store, pattern: string, onEvent: (event: Emitted) => void): Cancel {
  const [fixed, ...rest] = pattern.split('*');
  const parts = fixed.split('.');
  return (rest.length > 0 ? channel(store, parts.slice(0, -1), '>') : channel(store, parts, 'end')).listen((event) => {
    if (typeof event.topic === 'string' && matchesGlob(pattern, event.topic)) onEvent(event);
  });
}

/** Every subject has a last token of its own, since `>` must match at least one. */
function channel(store: Store, parts: string[], last: 'end' | '>'): Channel<Emitted> {
  const subject = [EVENT_SUBJECT, ...parts.slice(0, PARTS_IN_SUBJECT).map(idToken), last].join('.');
  return new Channel(store.bus, subject, store.maxValueBytes);
}
