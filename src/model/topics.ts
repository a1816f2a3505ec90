import { ValueError } from '../base/errors';
import { checkName } from '../base/limits';
import { sizeOf, type StoredPayload } from './values';

/** An event is one NATS message. This leaves room for what codecs add. */
const MAX_EVENT_BYTES = 256 * 1024;

/** An event as it travels. It is never stored. */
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

/** `*` stands for any run of characters. Taking each part at its earliest place needs no backtracking. */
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
