import { every } from '../../base/clock';
import { systemClock } from '../system';
import { EMPTY, NO_RESPONDERS, statusOf, textOf, type Wire } from './wire';

/** The wait is counted in ticks instead of time, so that a stall of our event loop does not use it up. */
const TICK_MS = 100;

export interface Question {
  subject: string;
  headers?: string;
  /** How many replies to wait for. */
  count: number;
  timeoutMs: number;
}

/**
 * Sends an empty request on any wire, and resolves to the JSON replies that came in time. It never rejects, and does not
 * keep the process alive.
 */
export function collectReplies<Reply>(wire: Wire, inbox: string, question: Question): Promise<Reply[]> {
  return new Promise((resolve) => {
    const replies: Reply[] = [];
    let waitedMs = 0;
    const finish = (): void => {
      stopTicking();
      subscription.cancel();
      resolve(replies);
    };
    const stopTicking = every(systemClock, TICK_MS, () => (waitedMs += TICK_MS) >= question.timeoutMs && finish());
    const subscription = wire.subscribe(inbox, (message) => {
      if (statusOf(message) === NO_RESPONDERS) return finish();
      const reply = parseObject<Reply>(message.body);
      if (reply && replies.push(reply) === question.count) finish();
    });
    wire.publish(question.subject, EMPTY, inbox, question.headers);
  });
}

function parseObject<Reply>(body: Uint8Array): Reply | undefined {
  try {
    return JSON.parse(textOf(body)) ?? undefined;
  } catch {
    // Some subscriber other than JetStream has answered.
    return undefined;
  }
}
