import type { ServerInfo } from '@nats-io/transport-node';

/** Core NATS, as the store needs it: over a socket of our own, or over a connection that the user lends us. */
export interface Wire {
  readonly connected: boolean;
  /** Of the server last connected to. */
  readonly info: ServerInfo;
  /** `headers` is lines, each ending in CRLF. Nothing is checked, and nothing is kept while disconnected. */
  publish(subject: string, body: Uint8Array, reply?: string, headers?: string): void;
  /** Lasts through reconnects. */
  subscribe(subject: string, onMessage: (message: Message) => void, group?: string): Subscription;
  /** Calls back at the end of this turn of the event loop, in time to join what is then sent. */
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
  /** Only a lent connection closes by itself. */
  onClosed(): void;
  onDenied(operation: 'publish' | 'subscription', subject: string): void;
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

/** Keeps one listener's bug from costing the others their messages. It still surfaces as an uncaught exception. */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}
