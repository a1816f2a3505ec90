import type { Cancel } from '../base/clock';
import { decodeHint, encode } from './records';
import type { Bus } from './store';

type Listener<Message, Answer> = (message: Message, answer: (answer: Answer) => void) => void;

/**
 * A core NATS subject with typed messages. Messages can be lost, so correctness must never depend on their delivery.
 */
export class Channel<Message extends object, Answer extends object = never> {
  constructor(
    protected readonly bus: Bus,
    protected readonly subject: string,
    private readonly maxBytes: number,
  ) {}

  /** Publishes a message. Returns false if it is too large for the bus. */
  tell(message: Message): boolean {
    const bytes = encode(message);
    if (bytes.length > this.maxBytes) return false;
    this.bus.publish(this.subject, bytes);
    return true;
  }

  async ask(message: Message, timeoutMs: number): Promise<Answer | 'nobody' | 'denied' | 'timeout' | 'tooLarge'> {
    const bytes = encode(message);
    if (bytes.length > this.maxBytes) return 'tooLarge';
    const answer = await this.bus.request(this.subject, bytes, timeoutMs);
    return typeof answer === 'string' ? answer : (decodeHint<Answer>(answer) ?? 'timeout');
  }

  listen(onMessage: Listener<Message, Answer>, group?: string): Cancel {
    return this.bus.subscribe(
      this.subject,
      (received) => {
        const message = decodeHint<Message>(received.body);
        if (message) onMessage(message, (answer) => received.respond(encode(answer)));
      },
      group,
    );
  }
}

/**
 * A channel whose messages are each meant for one listener. If that listener shares the sender's connection, `tell`
 * calls it directly, without going through NATS.
 */
export class DirectChannel<Message extends object, Answer extends object = never> extends Channel<Message, Answer> {
  private static readonly listeners = new WeakMap<Bus, Map<string, Listener<any, any>>>();

  /** The listener on this connection, if any. It gets messages without a copy, so neither side may change them. */
  get nearby(): Listener<Message, Answer> | undefined {
    return DirectChannel.listeners.get(this.bus)?.get(this.subject);
  }

  override tell(message: Message): boolean {
    const { nearby } = this;
    nearby?.(message, () => {});
    return nearby !== undefined || super.tell(message);
  }

  override listen(onMessage: Listener<Message, Answer>, group?: string): Cancel {
    const { bus, subject } = this;
    const listeners = DirectChannel.listeners.get(bus) ?? new Map<string, Listener<any, any>>();
    DirectChannel.listeners.set(bus, listeners.set(subject, onMessage));
    const stop = super.listen(onMessage, group);
    return () => {
      if (listeners.get(subject) === onMessage) listeners.delete(subject);
      stop();
    };
  }
}
