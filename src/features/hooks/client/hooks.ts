import type { ClientCore } from '../../../access/core';
import { type Duration, toMs } from '../../../base/duration';
import { checkName } from '../../../base/limits';
import { knownOptions } from '../../../base/option-checks';
import { show } from '../../../base/show';
import type { HookKind } from '../../../engine/feature-records';
import type { OpenWork } from '../../../engine/open-work';
import { HookNotFoundError } from '../errors';
import { hooksOf } from '../open-hooks';
import { WEBHOOK_WAIT_MS } from '../webhook-messages';
import { findHoldingRun, loadValue, readHolder, type ResumeOptions, sendToHook } from './messages';
import { callWebhook } from './webhooks';

export type { ResumeOptions };

/** The run that holds a token, and the hook's metadata. */
export interface HookDescription {
  token: string;
  kind: HookKind;
  workflowId: string;
  runId: string;
  createdTime: Date;
  metadata?: any;
}

/** An open hook of a run. */
export interface PendingHook {
  token: string;
  kind: HookKind;
  createdTime: Date;
  /** How many messages the hook has taken that the code has not read. */
  unread: number;
}

const checkOptions = knownOptions('hooks.resume()', ['keepFor', 'id']);
const checkWebhookOptions = knownOptions('hooks.resumeWebhook()', ['timeout']);

/** Sends messages to workflows by token. It needs no worker to be up. */
export class HookClient {
  /** @internal */
  constructor(private readonly core: ClientCore) {}

  /**
   * Resolves once the message is stored, to the workflow that has taken it, if one has just now. Messages from one
   * client to one token arrive in the order sent. After a `ServiceError` it may still arrive: retry with the same `id`.
   *
   * @throws {HookNotFoundError} If nobody holds the token, and there is no `keepFor`.
   * @throws {MailboxFullError} If the token keeps too many unread messages.
   */
  async resume(token: string, payload?: unknown, options: ResumeOptions = {}): Promise<{ workflowId?: string }> {
    checkOptions(options);
    const { workflowId } = await sendToHook(this.core, 'hook', token, payload, options);
    return workflowId === undefined ? {} : { workflowId };
  }

  /**
   * Does what a request to a webhook's URL does, with no HTTP server. If the workflow makes its responses and has made
   * none within `timeout`, 30 s by default, the response is an empty 202: the request is stored all the same.
   *
   * @throws {HookNotFoundError} If no open webhook has the token.
   */
  async resumeWebhook(token: string, request: Request, options: { timeout?: Duration } = {}): Promise<Response> {
    checkName(token, 'The token');
    checkWebhookOptions(options);
    if (typeof request?.arrayBuffer !== 'function') {
      throw new TypeError(`resumeWebhook() takes a Request, as in new Request(url), but got ${show(request)}.`);
    }
    const waitMs = toMs(options.timeout ?? WEBHOOK_WAIT_MS, 'timeout');
    const readBody = async (): Promise<Buffer> => Buffer.from(await request.arrayBuffer());
    return callWebhook(this.core, { token, request, readBody, waitMs });
  }

  /**
   * Looks up who holds a token.
   *
   * @throws {HookNotFoundError} If nobody holds the token.
   */
  async get(token: string): Promise<HookDescription> {
    checkName(token, 'The token');
    return this.core.call(async (call) => {
      const holder = await readHolder(call, token);
      const run = holder && (await findHoldingRun(call, holder));
      if (!run) throw new HookNotFoundError(token);
      const { kind, workflowId, sinceMs, value } = holder;
      const metadata = await loadValue(call, value);
      return { token, kind, workflowId, runId: run.runId, createdTime: new Date(sinceMs), metadata };
    });
  }
}

export function describeHooks(work: OpenWork): PendingHook[] {
  const hooks = hooksOf(work);
  return [...(hooks?.open.values() ?? [])].map(({ spec: { token, kind }, sinceMs }) => ({
    token,
    kind,
    createdTime: new Date(sinceMs),
    unread: hooks!.unread.of(token).length,
  }));
}
