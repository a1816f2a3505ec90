import type { Cancel } from '../model/clock';
import { decodeHint, encode } from './records';
import type { Bus } from './store';

/** A typed subject of the bus. Messages can be lost, so nothing but speed may depend on one. */
export class Channel<Message extends object, Answer extends object = never> {
  constructor(
    private readonly bus: Bus,
    private readonly subject: string,
    private readonly maxBytes: number,
  ) {}

  /** False if the message is too large for the bus. */
  tell(message: Message): boolean {
    const bytes = encode(message);
    if (bytes.length > this.maxBytes) return false;
    this.bus.publish(this.subject, bytes);
    return true;
  }

  async ask(message: Message, timeoutMs: number): Promise<Answer | 'nobody' | 'timeout' | 'tooLarge'> {
    const bytes = encode(message);
    if (bytes.length > this.maxBytes) return 'tooLarge';
    const answer = await this.bus.request(this.subject, bytes, timeoutMs);
    return typeof answer === 'string' ? answer : (decodeHint<Answer>(answer) ?? 'timeout');
  }

  listen(onMessage: (message: Message, answer: (answer: Answer) => void) => void, group?: string): Cancel {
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
