import type { Cancel } from '../../base/clock';
import { checkKey, checkName, checkPattern, checkSize, isKey } from '../checks';
import { namespaceToken } from '../names';
import type { Bus, BusMessage } from '../store';
import { systemRandom } from '../system';
import type { Call } from './calls';
import { DeniedError } from './errors';
import type { Link } from './link';
import { discoverySubjects } from './subjects';
import { NO_RESPONDERS, statusOf, type Message } from './wire';

/** A request made while disconnected fails after this long rather than at once, so that a retry loop does not spin. */
const UNSENT_TIMEOUT_MS = 200;

type Answer = Awaited<ReturnType<Bus['request']>>;

export class NatsBus implements Bus {
  private readonly prefix: string;

  constructor(
    private readonly link: Link,
    namespace: string,
  ) {
    this.prefix = `jetmesh.${namespaceToken(namespace)}.`;
  }

  publish(subject: string, body: Uint8Array): void {
    checkKey(subject);
    checkSize(body, this.link.maxValueBytes);
    this.link.wire.publish(this.prefix + subject, body);
  }

  subscribe(pattern: string, onMessage: (message: BusMessage) => void, group?: string): Cancel {
    checkPattern(pattern);
    if (group !== undefined) checkName(group);
    const receive = (message: Message): void =>
      onMessage(this.wrap(message, message.subject.slice(this.prefix.length)));
    return this.link.wire.subscribe(this.prefix + pattern, receive, group).cancel;
  }

  onDiscovery(service: string, id: string, onMessage: (message: BusMessage) => void): Cancel {
    const receive = (message: Message): void => onMessage(this.wrap(message, message.subject.split('.')[1]));
    const subscriptions = discoverySubjects(service, id).map((subject) => this.link.wire.subscribe(subject, receive));
    return () => subscriptions.forEach(({ cancel }) => cancel());
  }

  request(subject: string, body: Uint8Array, timeoutMs: number): Promise<Uint8Array | 'nobody' | 'denied' | 'timeout'> {
    // An invalid subject or an oversized body cannot be sent, so no subscriber could receive it.
    if (!isKey(subject) || body.length > this.link.maxValueBytes) return Promise.resolve('nobody');
    return new Promise((resolve) => this.link.call(this.callTo(subject, timeoutMs, resolve), body));
  }

  requestUntil(subject: string, body: Uint8Array, timeoutMs: number, signal: AbortSignal): ReturnType<Bus['request']> {
    if (body.length > this.link.maxValueBytes) return Promise.resolve('nobody');
    if (signal.aborted) return Promise.resolve('timeout');
    return new Promise((resolve) => {
      const end = (answer: Answer): void => {
        signal.removeEventListener('abort', giveUp);
        resolve(answer);
      };
      const giveUp = this.link.callOnOwnInbox(this.callTo(subject, timeoutMs, end), body);
      signal.addEventListener('abort', giveUp);
    });
  }

  private callTo(subject: string, timeoutMs: number, end: (answer: Answer) => void): Call {
    return {
      subject: this.prefix + subject,
      timeoutMs: this.link.wire.connected ? timeoutMs : Math.min(timeoutMs, UNSENT_TIMEOUT_MS),
      order: undefined,
      sinceMs: -1,
      answer: (message) => end(statusOf(message) === NO_RESPONDERS ? 'nobody' : message.body),
      fail: (error) => end(error instanceof DeniedError ? 'denied' : 'timeout'),
    };
  }

  /**
   * The answer is sent as a request, so the server says if nothing subscribes, and does so before its next pong. The
   * receiver sees the reply subject, so that is not under our inbox, where it could have answers sent to our calls.
   */
  private async respondIfHeard(reply: string, body: Uint8Array): Promise<boolean> {
    const { wire, maxValueBytes } = this.link;
    checkSize(body, maxValueBytes);
    if (reply === '' || !wire.connected) return false;
    let isHeard = true;
    const unheard = `${this.prefix}unheard.${systemRandom.token()}`;
    const subscription = wire.subscribe(unheard, (message) => (isHeard &&= statusOf(message) !== NO_RESPONDERS));
    wire.publish(reply, body, unheard);
    await this.link.flush();
    subscription.cancel();
    return isHeard;
  }

  private wrap({ body, headers, reply }: Message, subject: string): BusMessage {
    const respond = (answer: Uint8Array): void => {
      checkSize(answer, this.link.maxValueBytes);
      if (reply !== '') this.link.wire.publish(reply, answer);
    };
    return {
      subject,
      body,
      headers,
      respond,
      replyTo: reply,
      respondIfHeard: (answer) => this.respondIfHeard(reply, answer),
    };
  }
}
