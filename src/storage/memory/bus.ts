import type { Cancel } from '../../base/clock';
import { checkKey, checkName, checkPattern, checkSize, isKey } from '../checks';
import type { Bus, BusMessage } from '../store';
import { literalPrefix, matcher, prefixesOf } from './patterns';
import type { Session } from './session';

/** Returns whether the asker was still waiting. */
type Answer = (body: Uint8Array) => boolean;

interface Subscriber {
  group: string | undefined;
  matches(subject: string): boolean;
  deliver(subject: string, body: Uint8Array, answer?: Answer): void;
}

/** The subscriptions of one namespace, by the literal prefix of their patterns. */
export class Subscriptions {
  private readonly subscribers = new Map<string, Set<Subscriber>>();

  add(pattern: string, subscriber: Subscriber): Cancel {
    const prefix = literalPrefix(pattern);
    const peers = this.subscribers.get(prefix) ?? new Set();
    this.subscribers.set(prefix, peers.add(subscriber));
    return () => {
      if (peers.delete(subscriber) && peers.size === 0) this.subscribers.delete(prefix);
    };
  }

  /** Delivers a message to its subscribers, and returns whether there were any. */
  route(subject: string, body: Uint8Array, answer?: Answer): boolean {
    const servedGroups = new Set<string>();
    let hasSubscriber = false;
    for (const prefix of prefixesOf(subject)) {
      const peers = this.subscribers.get(prefix);
      if (!peers) continue;
      for (const subscriber of Array.from(peers)) {
        const { group } = subscriber;
        if (!subscriber.matches(subject) || (group !== undefined && servedGroups.has(group))) continue;
        hasSubscriber = true;
        subscriber.deliver(subject, Buffer.from(body), answer);
        if (group === undefined) continue;
        servedGroups.add(group);
        // Move the subscriber to the back, so that the members of a queue group take turns.
        peers.delete(subscriber);
        peers.add(subscriber);
      }
    }
    return hasSubscriber;
  }
}

export class MemoryBus implements Bus {
  constructor(
    private readonly session: Session,
    private readonly subscriptions: Subscriptions,
  ) {}

  publish(subject: string, body: Uint8Array): void {
    checkKey(subject);
    checkSize(body, this.session.host.maxValueBytes);
    if (!this.session.isClosed) this.subscriptions.route(subject, body);
  }

  subscribe(pattern: string, onMessage: (message: BusMessage) => void, group?: string): Cancel {
    checkPattern(pattern);
    if (group !== undefined) checkName(group);
    const { session } = this;
    let isActive = true;
    const deliver: Subscriber['deliver'] = (subject, body, answer) => {
      const respond = (reply: Uint8Array): boolean => {
        checkSize(reply, session.host.maxValueBytes);
        return !session.isClosed && answer?.(Buffer.from(reply)) === true;
      };
      const respondIfHeard = async (reply: Uint8Array): Promise<boolean> => respond(reply);
      session.host.transmit(() => {
        if (isActive) onMessage({ subject, body, respond, respondIfHeard, replyTo: answer ? '_INBOX' : '' });
      });
    };
    const remove = this.subscriptions.add(pattern, { group, matches: matcher(pattern), deliver });
    return session.own(() => {
      isActive = false;
      remove();
    });
  }

  request(subject: string, body: Uint8Array, timeoutMs: number): Promise<Uint8Array | 'nobody' | 'timeout'> {
    // An invalid subject or an oversized body cannot be sent, so no subscriber could receive it.
    return isKey(subject) ? this.requestUntil(subject, body, timeoutMs) : Promise.resolve('nobody');
  }

  requestUntil(
    subject: string,
    body: Uint8Array,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<Uint8Array | 'nobody' | 'timeout'> {
    const { session } = this;
    const { host } = session;
    if (body.length > host.maxValueBytes) return Promise.resolve('nobody');
    return new Promise((resolve) => {
      let isWaiting = true;
      if (session.isClosed || signal?.aborted) return host.transmit(() => resolve('timeout'));
      const cancelTimer = host.clock.after(timeoutMs, () => giveUp());
      // A long wait must not keep a test's clock from skipping.
      const release = signal ? undefined : host.clock.hold?.();
      const giveUp = session.own(() => {
        isWaiting = false;
        signal?.removeEventListener('abort', giveUp);
        release?.();
        cancelTimer();
        resolve('timeout');
      });
      signal?.addEventListener('abort', giveUp);
      const answer = (result: Uint8Array | 'nobody'): boolean => {
        host.transmit(() => {
          resolve(result);
          giveUp();
        });
        return isWaiting;
      };
      if (!this.subscriptions.route(subject, body, answer)) answer('nobody');
    });
  }
}
