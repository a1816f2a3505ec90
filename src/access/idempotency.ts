import { hash } from 'node:crypto';
import { checkName } from '../base/limits';
import type { Receipt } from '../engine/head';
import type { RequestStamp } from '../engine/inputs';
import type { Mesh } from '../storage/mesh';
import { withRetries } from '../storage/retries';
import type { Access } from './sender';

/** The form in which a user's idempotency key is stored. Keys are compared only within one workflow id. */
export function toRequestKey(idempotencyKey: string | undefined): string | undefined {
  if (idempotencyKey === undefined) return undefined;
  return `key.${hash('sha256', checkName(idempotencyKey, 'idempotencyKey'), 'base64url').slice(0, 22)}`;
}

/** Adds a key from `toRequestKey`, if there is one, to a request's stamp. */
export function withKey({ format }: Mesh, stamp: RequestStamp, key: string | undefined): RequestStamp {
  if (key === undefined) return stamp;
  // A node of format 1 compares only ids, and searches only the receipts that are no older than the request.
  return format.current >= 2 ? { ...stamp, key } : { id: key, sentAtMs: 0, key };
}

/** The receipt that a request with this stamp would get, if it is a repeat. */
export function findReceipt(
  { mesh, storeRetry }: Access,
  workflowId: string,
  stamp: RequestStamp,
): Promise<Receipt | undefined> {
  return withRetries(storeRetry, async () => {
    const { receipts } = await mesh.runs.load(workflowId);
    await receipts.loadFor(stamp);
    return receipts.find(stamp);
  });
}
