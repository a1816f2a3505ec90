// The index keys of escalations. A key holds all that a list filters and sorts by, with users' text as short digests:
// `listed.<status>.<role>.<type>.<subtype>.<assignee>.<workflow id>.<priority>.<time>.<id in three tokens>`.
import { createHash } from 'node:crypto';
import type { EscalationStatus } from './escalation-spec';

export const ALL_LISTED = 'listed.>';
/** The first two hex digits of the id are tokens of their own, so that a list that is too long can be asked in parts. */
export const ID_DIGIT_TOKENS = 2;

export interface ListedFields {
  status?: EscalationStatus;
  role?: string;
  type?: string;
  subtype?: string;
  assignee?: string;
  workflowId?: string;
  priority?: number;
}

/** Where an escalation stands in a list. */
export interface Place {
  id: string;
  priority: number;
  sinceMs: number;
}

function tokensOf(
  { status, role, type, subtype, assignee, workflowId, priority }: ListedFields,
  unset: string,
): string {
  // Two texts with one digest only cost a read, since each record is checked against the filter.
  const digests = [role, type, subtype, assignee, workflowId].map((text) =>
    text === undefined ? unset : createHash('sha256').update(String(text)).digest('base64url').slice(0, 7),
  );
  return ['listed', status ?? unset, ...digests, priority ?? unset].join('.');
}

export function listedKey(id: string, record: ListedFields & { sinceMs: number }): string {
  return `${tokensOf(record, '-')}.${Math.floor(record.sinceMs)}.${id[0]}.${id[1]}.${id.slice(2)}`;
}

/** Matches the keys with these fields, and with ids that begin with `idDigits`. */
export function listedPattern(fields: ListedFields, idDigits = ''): string {
  return `${tokensOf(fields, '*')}.*.${idDigits[0] ?? '*'}.${idDigits[1] ?? '*'}.*`;
}

/** Matches every key that the escalation with this key can have had while pending, whatever its role and assignee. */
export function pendingKeysOf(key: string): string {
  const [listed, , , type, subtype, , ...rest] = key.split('.');
  return [listed, 'pending', '*', type, subtype, '*', ...rest].join('.');
}

/** Matches every key that the escalation with this id can have had. */
export function keysOf(id: string): string {
  return `${tokensOf({}, '*')}.*.${id[0]}.${id[1]}.${id.slice(2)}`;
}

export function placeOf(key: string): Place {
  const [priority, sinceMs, ...id] = key.split('.').slice(7);
  return { id: id.join(''), priority: Number(priority), sinceMs: Number(sinceMs) };
}
