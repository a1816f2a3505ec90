import { hash } from '../base/hash';
import type { Position, Selection } from './select';
import { InvalidQueryError } from './tokens';

type Search = Pick<Selection, 'filter' | 'order'>;

/**
 * A page token holds the sort values of the last row, and nothing that is specific to one copy of the index. So any
 * process can continue from it, at any time.
 */
export function toPageToken({ filter, order }: Search, position: Position): string {
  return encodePosition(JSON.stringify([filter, order]), position);
}

export function fromPageToken({ filter, order }: Search, token: string): Position {
  const isValue = (part: unknown): boolean => part === null || typeof part === 'string' || typeof part === 'number';
  const fits = (parts: unknown[]): boolean => parts.length === order.length + 1 && parts.every(isValue);
  return decodePosition(JSON.stringify([filter, order]), token, fits) as Position;
}

/** The token bears a hash of `list`, so that no other list takes it. */
export function encodePosition(list: string, position: readonly unknown[]): string {
  return Buffer.from(JSON.stringify([hash(list), ...position])).toString('base64url');
}

export function decodePosition(list: string, token: string, fits: (position: unknown[]) => boolean): unknown[] {
  let parts: unknown;
  try {
    parts = JSON.parse(Buffer.from(token, 'base64url').toString());
  } catch {
    // Refused below.
  }
  if (Array.isArray(parts) && parts[0] === hash(list) && fits(parts.slice(1))) return parts.slice(1);
  throw new InvalidQueryError(
    'The page token does not belong to this query. Pass the nextPageToken of its last page, or leave it out.',
  );
}
