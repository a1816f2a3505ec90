import type { ServerInfo } from '@nats-io/transport-node';

/** Core NATS, as the store needs it: over a socket of our own, or over a connection that the user lends us. */
export interface Wire {
  readonly connected: boolean;
  /** The INFO of the server that was last connected to. */
  readonly info: ServerInfo;
  /**
   * `headers` holds header lines, each ending in CRLF. The arguments are not validated, and a message that is published
   * while disconnected is dropped.
   */
  publish(subject: string, body: Uint8Array, reply?: string, headers?: string): void;
  /** The subscription is restored after a reconnect. */
  subscribe(subject: string, onMessage: (message: Message) => void, group?: string): Subscription;
  /** Calls back at the end of this turn of the event loop, in time for what it publishes to join that turn's write. */
  beforeSend(callback: () => void): void;
  /** Resolves on a round trip, or when the connection is down. */
  flush(): Promise<void>;
  close(): void;
}

export interface Subscription {
  cancel(): void;
  /** Cancels, but delivers what the server has already sent. Never rejects. */
  drain(): Promise<void>;
}

export interface Message {
  readonly subject: string;
  /** Empty if there is none. */
  readonly reply: string;
  readonly body: Uint8Array;
  /** The header block as it was sent, or empty. */
  readonly headers: string;
}

export interface WireEvents {
  onDown(): void;
  onUp(): void;
  onRedialFailed(error: Error): void;
  /** Only a connection that the user passed in can close without being asked to. */
  onClosed(): void;
  onDenied(operation: 'publish' | 'subscription', subject: string, group?: string): void;
  /** Any other error that the server sends. */
  onServerError(text: string): void;
}

export const EMPTY: Uint8Array = new Uint8Array(0);
export const NO_RESPONDERS = 503;

/** The code of a status message from the server, or 0. */
export function statusOf(message: Message): number {
  if (message.body.length > 0) return 0;
  const { headers } = message;
  return headers[8] === ' ' ? Number(headers.slice(9, 12)) : 0;
}

export function textOf(bytes: Uint8Array): string {
  return (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)).toString();
}

/**
 * Rethrows a listener's error as an uncaught exception on the next tick, so that other listeners still get their
 * messages.
 */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}
