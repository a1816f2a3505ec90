import { hash as digest } from 'node:crypto';
import { hash } from '../../base/hash';
import { decodeIfSound } from '../records';
import type { Entry } from '../store';

// What the audit log stores, and under which keys.

/** Keys name a group of targets and not a target, since the server keeps every subject in memory. */
const KEY_GROUPS = 256;
const MAX_TEXT_LENGTH = 1_000;
const MAX_DETAILS = 12;
const MAX_DETAIL_LENGTH = 500;

/** How an action reached the mesh. `nats` is an `api.<verb>` subject, and `node` a node that acts on its own options. */
export type AuditVia = 'client' | 'cli' | 'http' | 'quorum' | 'nats' | 'node';

/** Who asks for an action. */
export interface Actor {
  identity: string;
  /** Set if jetmesh has checked a credential that only this identity has. */
  verified?: true;
  via: AuditVia;
  /** The network address of an HTTP caller. */
  address?: string;
  /** The reason for the actions that give none of their own. */
  reason?: string;
  /** Set while a batch acts on one of its runs. With `omitsRuns`, the batch's own entry stands for the action. */
  batch?: { id: string; omitsRuns: boolean };
  /** Refuses an action that cannot be recorded, in place of a warning. */
  requireAudit?: boolean;
  /** Is told of an action that went ahead unrecorded. */
  warn(message: string): void;
}

/** Names, numbers and flags. A payload, such as an argument, a result or a failure's message, never belongs here. */
export type AuditDetails = Record<string, string | number | boolean | undefined>;

export interface Action {
  /** A verb such as `terminate`, or a noun and a verb such as `schedule.pause`. */
  action: string;
  /** The workflow id, or the name of the schedule, version, node, task queue or dead letter. */
  target?: string;
  /** Stores only the target's digest, for an action that must leave no trace of it. A search still finds the entry. */
  hidesTarget?: boolean;
  reason?: string;
  details?: AuditDetails;
}

export interface Ending {
  /** After `unknown`, the action may or may not have taken effect. */
  outcome: 'done' | 'failed' | 'unknown';
  /** The name of the error. Its message may quote a payload. */
  error?: string;
  details?: AuditDetails;
}

/** Is stored before the action is tried. */
export interface AuditRecord
  extends Omit<Action, 'hidesTarget'>, Pick<Actor, 'identity' | 'verified' | 'via' | 'address'> {
  id: string;
  atMs: number;
  /** In the stream, the ending is a record of its own. */
  ending?: Ending;
}

export function toRecord(id: string, atMs: number, actor: Actor, action: Action): AuditRecord {
  const target = typeof action.target === 'string' ? action.target : undefined;
  return {
    id,
    atMs,
    action: action.action,
    target: action.hidesTarget && target !== undefined ? digestOf(target) : shorten(target),
    reason: shorten(action.reason || actor.reason),
    details: boundDetails({ batch: actor.batch?.id, ...action.details }),
    identity: shorten(actor.identity) ?? '',
    verified: actor.verified,
    via: actor.via,
    address: actor.address,
  };
}

/** An action is recorded before its options are checked, so this drops whatever is not a name, number or flag. */
export function boundDetails(details: AuditDetails | undefined): AuditDetails | undefined {
  const kept = Object.entries(details ?? {})
    .filter(([, value]) => typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value))
    .slice(0, MAX_DETAILS)
    .map(([name, value]) => [name.slice(0, 64), shorten(value, MAX_DETAIL_LENGTH) ?? value]);
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}

function shorten(text: unknown, most = MAX_TEXT_LENGTH): string | undefined {
  if (typeof text !== 'string') return undefined;
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

export function digestOf(target: string): string {
  return `sha256:${digest('sha256', target)}`;
}

/** Without an action or a target, this is a pattern that matches any. */
export function beginningKey(action: string | undefined, target: string | undefined): string {
  return `began.${action?.split('.')[0] ?? '*'}.${target === undefined ? '*' : hash(target) % KEY_GROUPS}`;
}

export function endingKey(id: string): string {
  return `ended.${hash(id) % (16 * KEY_GROUPS)}`;
}

/** A record that jetmesh did not write is shown as `unreadable`, so that it neither breaks a listing nor goes unseen. */
export function readRecord({ key, value, revision }: Entry): AuditRecord {
  const record = decodeIfSound<AuditRecord>(value, `The audit entry ${key}`);
  const isSound =
    record &&
    [record.id, record.action, record.identity, record.via].every((field) => typeof field === 'string') &&
    [record.target, record.reason, record.address].every((field) => typeof (field ?? '') === 'string') &&
    Math.abs(record.atMs) < 8.64e15;
  if (isSound) return record;
  return { id: `unreadable-${revision}`, atMs: 0, action: 'unreadable', identity: '', via: 'client' };
}
