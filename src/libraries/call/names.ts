import { checkText } from './checks';

// Runs and tasks in NATS carry these names, so they cannot change.

/** An escaped topic and an id must together fit in a workflow id of 1,000 bytes. */
const MAX_TOPIC_BYTES = 100;
const MAX_ID_BYTES = 690;

export const PREFIX = 'call:';
export const CRON_WORKFLOW = 'call.cron';
export const JOIN_WORKFLOW = 'call.join';
export const BEGIN_ACTIVITY = 'call.begin';
export const COLLECT_ACTIVITY = 'call.collect';
export const ONCE_ACTIVITY = 'call.once';

/** A topic's task queue, workflow type, activity type and entity kind. */
export function nameOf(topic: string): string {
  return PREFIX + escape(topic);
}

export function callId(topic: string, id: string): string {
  return `${nameOf(topic)}:${checkText(id, 'The id', MAX_ID_BYTES)}`;
}

export function cronId(topic: string, id: string): string {
  return `cron:${escape(topic)}:${checkText(id, 'The id', MAX_ID_BYTES)}`;
}

/** Escapes colons, so that the topic `a:b` with the id `c` differs from the topic `a` with the id `b:c`. */
function escape(topic: string): string {
  return checkText(topic, 'The topic', MAX_TOPIC_BYTES).replace(/[%:]/g, encodeURIComponent);
}
