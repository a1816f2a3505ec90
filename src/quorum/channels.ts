// The core NATS subjects and messages by which operators reach the nodes of a namespace.
import type { WorkflowExecution } from '../model/values';
import { Channel } from '../storage/channel';
import type { Mesh } from '../storage/mesh';
import { idToken, queueToken } from '../storage/names';
import type { StoreRetryPolicy } from '../storage/retries';
import { StoreError } from '../storage/store';
import type { SentReport, StoredNode } from './records';
import type { ReplayMismatch } from './types';

/** The public subject on which any NATS client can send an operator's command as JSON. */
export const QUORUM_SUBJECT = 'quorum';
/** The queue group on `QUORUM_SUBJECT`, so that only one node carries out each command. */
export const QUORUM_GROUP = 'stewards';

/** What every operator command needs: the namespace's storage, and a policy for retrying calls to it. */
export interface Operator {
  readonly mesh: Mesh;
  readonly storeRetry: StoreRetryPolicy;
}

/**
 * A request that is broadcast to every node. At most it makes a node read from the store, and changes nothing else. A
 * refresh to revision 0 is of the namespace's settings too.
 */
export type Question =
  { kind: 'report' } | { kind: 'refresh'; revision: number } | { kind: 'load'; version: string; taskQueue?: string };

export interface Reply {
  report: SentReport;
  problem?: string;
}

/** A request to one node. */
export type Command =
  { kind: 'drain'; graceMs?: number } | { kind: 'replay'; version: string; run: WorkflowExecution } | { kind: 'ping' };

export interface CommandAnswer {
  graceMs?: number;
  mismatch?: ReplayMismatch;
}

type Empty = Record<string, never>;

function channel<M extends object, A extends object = never>({ store }: Mesh, subject: string): Channel<M, A> {
  return new Channel(store.bus, `${QUORUM_SUBJECT}.${subject}`, store.maxValueBytes);
}

export function everyNode(mesh: Mesh): Channel<Question & { replyTo?: string }, Empty> {
  return channel(mesh, 'all');
}

export function replies(mesh: Mesh, replyTo: string): Channel<Reply> {
  return channel(mesh, `reply.${idToken(replyTo)}`);
}

export function oneNode(mesh: Mesh, { id, taskQueues }: StoredNode): Channel<Command, CommandAnswer> {
  return channel(mesh, `node.${queueToken(taskQueues[0])}.${idToken(id)}`);
}

/** Announces that the record of the concurrency limit under `key` has changed, so that waiting nodes read it again. */
export function limitChanges(mesh: Mesh, key: string): Channel<{ nodeId: string }> {
  return channel(mesh, key);
}

export function userSubject(topic: string): string {
  return `${QUORUM_SUBJECT}.user.${idToken(topic)}`;
}

export function denied(action: string): StoreError {
  const message = `This NATS login may not ${action}. Use a login with the operator's permissions.`;
  return Object.assign(new StoreError('refused', message), { isDenial: true });
}
