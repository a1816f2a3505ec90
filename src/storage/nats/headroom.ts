import { isDenial, StoreError } from '../store';
import { systemClock } from '../system';

/** Schedules may use more of the stream than messages, since a run must set its alarm before its input can go. */
export const USABLE_SHARE: Record<'message' | 'schedule', number> = { message: 0.75, schedule: 0.85 };
/** How much of the stream one connection may fill between two looks at its size. */
const UNSEEN_SHARE = 1 / 128;
const FRESH_MS = 1_000;
/** A refusal rests on a newer look than a send does, so that room is used soon after it is freed. */
const FRESH_FOR_REFUSAL_MS = 100;
/** An upper estimate of what the server stores with a message: its subject, headers and framing. */
const OVERHEAD_BYTES = 320;

export interface StreamSize {
  config?: { max_bytes?: number };
  state: { bytes: number };
}

/**
 * Keeps a stream with schedules below its `max_bytes`. NATS does not let such a stream refuse new messages, so at the
 * limit it would drop its oldest, which are acknowledged signals and alarms. Senders therefore refuse well before that.
 * They do the same with waiting tasks, which could never leave a stream that they had filled.
 */
export class Headroom {
  private maxBytes = 0;
  private usedBytes = 0;
  private unseenBytes = 0;
  private seenAtMs = -Infinity;
  private readonly sending = new Set<Promise<unknown>>();
  private looking: Promise<void> | undefined;

  constructor(
    private readonly name: string,
    /** Why the stream must not be filled, for the error. */
    private readonly reason: string,
    private readonly readSize: () => Promise<StreamSize>,
    /** False once the stream is known to have no limit. */
    public isNeeded: boolean,
  ) {}

  async admit<T>(kind: keyof typeof USABLE_SHARE, bodyBytes: number, send: () => Promise<T>): Promise<T> {
    const bytes = bodyBytes + OVERHEAD_BYTES;
    const fits = (): boolean => this.usedBytes + this.unseenBytes + bytes <= USABLE_SHARE[kind] * this.maxBytes;
    const mustLook = (): boolean =>
      systemClock.elapsed() - this.seenAtMs > (fits() ? FRESH_MS : FRESH_FOR_REFUSAL_MS) ||
      (this.unseenBytes > 0 && this.unseenBytes + bytes > UNSEEN_SHARE * this.maxBytes);
    while (this.isNeeded && (this.looking || mustLook()))
      await (this.looking ??= this.look().finally(() => (this.looking = undefined)));
    if (!this.isNeeded) return send();
    if (!fits()) {
      const size = `It holds ${this.usedBytes} of ${this.maxBytes} bytes, and ${this.reason}`;
      throw new StoreError('full', `Stream ${this.name} is nearly full. ${size}. Raise its max_bytes, or add nodes.`);
    }
    this.unseenBytes += bytes;
    const sent = send();
    this.sending.add(sent);
    return sent.finally(() => this.sending.delete(sent));
  }

  private async look(): Promise<void> {
    // The size would not include messages that are still on their way.
    await Promise.allSettled(this.sending);
    // A login that may not ask can still send, as it could before the stream had a limit.
    const size = await this.readSize().catch((error: unknown) => (isDenial(error) ? undefined : Promise.reject(error)));
    this.maxBytes = size?.config?.max_bytes ?? 0;
    this.isNeeded = this.maxBytes > 0;
    this.usedBytes = size?.state.bytes ?? 0;
    this.unseenBytes = 0;
    this.seenAtMs = systemClock.elapsed();
  }
}
