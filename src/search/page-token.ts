import { hash } from '../base/hash';
import type { Position, Selection } from './select';
import { InvalidQueryError } from './tokens';

type Search = Pick<Selection, 'filter' | 'order'>;

function fingerprint({ filter, order }: Search): number {
  return hash(JSON.stringify([filter, order]));
}

/**
 * A page token holds the sort values of the last row, and nothing that is specific to one copy of the index. So any
 * process can continue from it, at any time.
 */
export function toPageToken(search: Search, position: Position): string {
  return Buffer.from(JSON.stringify([fingerprint(search), ...position])).toString('base64url');
}

export function fromPageToken(search: Search, token: string): Position {
  let parts: unknown;
  try {
    parts = JSON.parse(Buffer.from(token, 'base64url').toString());
  } catch {
    // Refused below.
  }
  const isValue = (part: unknown): boolean => part === null || typeof part === 'string' || typeof part === 'number';
  if (Array.isArray(parts) && parts.length === search.order.length + 2 && parts.every(isValue)) {
    if (parts[0] === fingerprint(search)) return parts.slice(1);
  }
  throw new InvalidQueryError(
    'The page token does not belong to this query. Pass the nextPageToken of its last page, or leave it out.',
  );
}
