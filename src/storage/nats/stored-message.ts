/** A message in the reply to `STREAM.MSG.GET`. `data` and `hdrs` are base64. */
export interface StoredMessage {
  subject: string;
  seq: number;
  time: string;
  data?: string;
  hdrs?: string;
}

export function headersOf({ hdrs = '' }: StoredMessage): string {
  return Buffer.from(hdrs, 'base64').toString();
}

export function headerOf(message: StoredMessage, name: string): string | undefined {
  const headers = headersOf(message);
  const at = headers.indexOf(`\n${name}:`);
  return at < 0 ? undefined : headers.slice(at + name.length + 2, headers.indexOf('\r', at)).trim();
}

/** Undefined unless the TTL is in whole seconds, as jetmesh writes it. */
export function ttlMsOf(message: StoredMessage): number | undefined {
  const seconds = /^([1-9]\d*)s?$/.exec(headerOf(message, 'Nats-TTL') ?? '')?.[1];
  return seconds === undefined ? undefined : Number(seconds) * 1_000;
}

/** Whether the message is what a KV client leaves when it deletes or purges a key, or the server when it expires one. */
export function isMarker(message: StoredMessage): boolean {
  if (message.data) return false;
  return /^(DEL|PURGE)$/.test(headerOf(message, 'KV-Operation') ?? '') || !!headerOf(message, 'Nats-Marker-Reason');
}
