import type { EncodedPayload, EscapedPayload, TruncatedPayload } from '../../http/types';
import { shorten } from './format';

/** A copy of the engine's limit, since the module that defines it needs Node. */
export const MAX_PAYLOAD_BYTES = 64 * 2 ** 20;

function isMarked(payload: unknown, key: string): boolean {
  return typeof payload === 'object' && payload !== null && key in payload && Object.keys(payload).length === 1;
}

export function isEncoded(payload: unknown): payload is EncodedPayload {
  return isMarked(payload, '$encoded');
}

export function isTruncated(payload: unknown): payload is TruncatedPayload {
  return isMarked(payload, '$truncated');
}

export function unescaped(payload: unknown): unknown {
  return isMarked(payload, '$value') ? (payload as EscapedPayload).$value : payload;
}

const PREVIEW_LENGTH = 160;
const PREVIEW_MEMBERS = 8;
const PREVIEW_DEPTH = 3;

/** A short form of a value: like JSON, without its quotes and its outer braces. */
export function brief(value: unknown, depth = 0): string {
  if (typeof value !== 'object' || value === null) return shorten(String(value), PREVIEW_LENGTH);
  const isList = Array.isArray(value);
  const members = Object.entries(value).slice(0, PREVIEW_MEMBERS);
  const text =
    depth >= PREVIEW_DEPTH
      ? '…'
      : members.map(([key, member]) => `${isList ? '' : `${key}: `}${brief(member, depth + 1)}`).join(', ');
  return shorten(isList ? `[${text}]` : depth > 0 ? `{${text}}` : text, PREVIEW_LENGTH);
}

/** The start of some payloads, on one line. */
export function preview(payloads: unknown[]): string {
  const parts = payloads.slice(0, PREVIEW_MEMBERS).map((payload) => {
    if (isEncoded(payload)) return '(encoded)';
    return isTruncated(payload) ? payload.$truncated.preview : brief(unescaped(payload));
  });
  return shorten(parts.join(', '), PREVIEW_LENGTH);
}
