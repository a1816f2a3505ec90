import { ValueError } from '../base/errors';
import { checkName } from '../base/limits';
import { sizeOf, type StoredPayload } from './values';

/** An event must fit in one NATS message. This limit leaves room for what codecs add. */
const MAX_EVENT_BYTES = 256 * 1024;

/** An emitted event, as it is published on NATS. It is never stored. */
export interface Emitted {
  topic: string;
  value: StoredPayload;
  workflowId?: string;
  runId?: string;
}

export function checkEvent(topic: string, value: StoredPayload): Emitted {
  checkName(topic, 'The topic of an event');
  const bytes = sizeOf(value);
  if (bytes <= MAX_EVENT_BYTES) return { topic, value };
  throw new ValueError(
    `The event takes ${bytes} bytes, over the limit of 256 KiB. Send the key of large data instead.`,
  );
}

/**
 * Matches a topic against a pattern in which `*` stands for any run of characters. Each literal part is matched at its
 * earliest position, so no backtracking is needed.
 */
export function matchesGlob(pattern: string, topic: string): boolean {
  const [first, ...middle] = pattern.split('*');
  const last = middle.pop();
  if (last === undefined) return pattern === topic;
  if (!topic.startsWith(first)) return false;
  let from = first.length;
  for (const part of middle) {
    const at = topic.indexOf(part, from);
    if (at < 0) return false;
    from = at + part.length;
  }
  return topic.length - last.length >= from && topic.endsWith(last);
}
