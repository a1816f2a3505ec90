// Publishes and subscribes to emitted events, which travel over core NATS and are never stored.
import type { Cancel } from '../base/clock';
import { type Emitted, matchesGlob } from '../model/topics';
import { Channel } from './channel';
import { idToken } from './names';
import type { Store } from './store';

export const EVENT_SUBJECT = 'event';
/** This many parts of a topic become subject tokens, which NATS filters on. The subscriber filters by the rest. */
const PARTS_IN_SUBJECT = 8;

/** Returns false if the event is too large for the server. */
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

/**
 * An event's subject always ends in the extra token `end`, because a subscriber's `>` must match at least one token.
 */
function channel(store: Store, parts: string[], last: 'end' | '>'): Channel<Emitted> {
  const subject = [EVENT_SUBJECT, ...parts.slice(0, PARTS_IN_SUBJECT).map(idToken), last].join('.');
  return new Channel(store.bus, subject, store.maxValueBytes);
}
