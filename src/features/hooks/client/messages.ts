import type { Call, ClientCore } from '../../../access/core';
import { readConfirmedOf } from '../../../access/lookup';
import type { Duration } from '../../../base/duration';
import { checkName } from '../../../base/limits';
import type { HookKind } from '../../../engine/feature-records';
import { isOverdue, type Run } from '../../../engine/head';
import type { StoredPayload } from '../../../model/values';
import { withRetries } from '../../../storage/retries';
import { compileKeepFor, refusalError } from '../errors';
import { type Holder, type HookAddress, mailboxesOf, secretKey } from '../mailboxes';
import { post } from '../sending';
import { holdsHook } from '../state';

/** The options of `client.hooks.resume()`. */
export interface ResumeOptions {
  /**
   * How long the message may wait for a holder that reads it. Without this it is for the present holder alone. It may
   * be up to 366 days, and a token keeps up to 1,000 such messages.
   */
  keepFor?: Duration;
  /** Makes a retry harmless: the token takes one message with this id. */
  id?: string;
}

/** Sends a message to a token. The result includes the id by which the run knows the message. */
export function sendToHook(
  core: ClientCore,
  kind: HookKind,
  token: string,
  payload: unknown,
  options: ResumeOptions,
): Promise<{ id: string; workflowId?: string }> {
  checkName(token, 'The token');
  const keepForMs = compileKeepFor(options.keepFor);
  const repeatedBy = options.id === undefined ? undefined : 'caller';
  const id = secretKey(token, checkName(options.id ?? core.connection.backend.random.uuid(), 'id'));
  const stored = { value: core.converter.toStored(payload, 'payload') };
  const send = async (call: Call): Promise<{ id: string; workflowId?: string }> => {
    const { value } = await call.converter.encode(stored);
    const { refusal, workflowId } = await post(call, { token, kind, id, value, keepForMs, repeatedBy });
    if (refusal) throw refusalError(refusal, token);
    return { id, workflowId };
  };
  // A webhook's requests come from many senders, who need not wait for each other.
  return kind === 'webhook' ? core.call(send) : core.callInOrder(`\0${token}`, send);
}

export async function readHolder({ mesh, storeRetry }: Call, token: string): Promise<Holder | undefined> {
  return (await mailboxesOf(mesh).readConfirmed(token, storeRetry, ({ holder }) => holder !== undefined)).holder;
}

/**
 * The run that still holds a hook, if any. A token's record may outlast its hook for a moment, or for as long as no
 * node is up.
 */
export function findHoldingRun(call: Call, { workflowId, tenure }: HookAddress): Promise<Run | undefined> {
  const { mesh, storeRetry } = call;
  return readConfirmedOf(call, workflowId, async () => {
    const { run } = (await withRetries(storeRetry, () => mesh.runs.load(workflowId))).head;
    return holdsHook(run, tenure) && !isOverdue(run!, mesh.clock.now()) ? run : undefined;
  });
}

export async function loadValue<T>({ converter }: Call, value: StoredPayload | undefined): Promise<T> {
  return converter.fromStored((await converter.decode({ value })).value);
}
