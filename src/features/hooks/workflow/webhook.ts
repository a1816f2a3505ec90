import { IllegalStateError, ValueError } from '../../../base/errors';
import { knownOptions } from '../../../base/option-checks';
import { messageOf } from '../../../base/show';
import { readSwitch } from '../../../base/switches';
import { parseStoredJson } from '../../../base/value-limit';
import { decodeText } from '../../../payload/text';
import { sideEffect } from '../../../sandbox/api/markers';
import { currentRun } from '../../../sandbox/execution/context';
import type { LiveRun } from '../../../sandbox/execution/live-run';
import { LiveHooks } from '../live-hooks';
import type { HookMessage } from '../state';
import {
  compileResponse,
  replyToken,
  type StoredRequest,
  WEBHOOK_PATH,
  type WebhookResponse,
} from '../webhook-messages';
import { type Hook, RunHook } from './hook';
import { attach, compileHook, resumeHook } from './hooks';

/** A retry with the same `Idempotency-Key` gets the same response for this long. */
const RESPONSE_KEPT_MS = 24 * 3_600_000;

/** The options of `createWebhook()`. */
export interface WebhookOptions {
  /** The response to every request, or `manual` to make each with `request.respondWith`. By default an empty 202. */
  respondWith?: WebhookResponse | 'manual';
  /** Shown to those who look the token up. It may take 64 KiB. */
  metadata?: unknown;
  /** Takes one request. Any more get 404. */
  once?: boolean;
  /** Only to take up, after continue-as-new, a webhook of the run before. Its URL stays the same. */
  token?: string;
}

/** A hook whose messages are the HTTP requests to its URL. */
export interface Webhook extends Hook<WebhookRequest> {
  /** Whoever knows it may call it. */
  readonly url: string;
}

/** An HTTP request that a webhook has taken. */
export interface WebhookRequest {
  readonly method: string;
  /** Names are in lower case. */
  readonly headers: Record<string, string>;
  readonly query: URLSearchParams;
  /** Exactly as it was sent, so that a signature can be checked. */
  readonly body: Uint8Array;
  /** As UTF-8, like `Request.text()`. For another encoding, decode `body`. */
  text(): string;
  /** @throws {SyntaxError} If the body is not JSON. Catch that: anyone who knows the URL can send anything. */
  json<T = any>(): T;
  /** Answers the request, if the webhook's `respondWith` is `manual`. Only the first answer counts. */
  respondWith(response: WebhookResponse): Promise<void>;
}

const RANDOM_TOKEN = /^[0-9a-f]{64}$/;
const checkOptions = knownOptions('createWebhook()', ['respondWith', 'metadata', 'once', 'token']);

/** A hook that takes HTTP requests at a URL which cannot be guessed, and needs no other credential. */
export function createWebhook(options: WebhookOptions = {}): Webhook {
  const run = currentRun('createWebhook()');
  checkOptions(options);
  const { respondWith, metadata, token } = options;
  const once = readSwitch(options.once);
  if (token !== undefined && !mayTakeUp(run, token)) {
    throw new ValueError(
      "A webhook's token is its only protection, so it cannot be chosen. Give one only to take up a webhook that " +
        'the run before this one left open at continue-as-new.',
    );
  }
  const publicUrl = run.isReplaying ? undefined : run.host.publicUrl?.();
  if (publicUrl === undefined && !run.isReplaying) {
    throw new IllegalStateError(
      "createWebhook() must know the address of a node's HTTP server. Set the worker's publicUrl, or JETMESH_PUBLIC_URL.",
    );
  }
  const isManual = respondWith === 'manual';
  const reply = isManual
    ? respondWith
    : respondWith && { result: attach(run, compileResponse(respondWith), 'respondWith') };
  const spec = { ...compileHook(run, token, metadata), kind: 'webhook', once: once || undefined, reply } as const;
  const url = `${sideEffect(() => publicUrl)}${WEBHOOK_PATH}/${spec.token}`;
  return Object.assign(new RunHook(spec, (stored, message) => toRequest(stored, message, isManual)), { url });
}

/** A retry or a cron run has the arguments of the run before it, but none of its hooks. */
function mayTakeUp(run: LiveRun, token: string): boolean {
  if (LiveHooks.of(run).inheritedSpec(token)?.kind === 'webhook') return true;
  const { spec, lineage } = run.started;
  const isRepeat = lineage.attempt > 1 || (spec.cronSchedule !== undefined && lineage.previousRunId !== undefined);
  return isRepeat && RANDOM_TOKEN.test(token);
}

function toRequest(
  { method, headers, search, body }: StoredRequest,
  { hook }: HookMessage,
  isManual: boolean,
): WebhookRequest {
  const bytes = new Uint8Array(Buffer.from(body, 'base64'));
  return {
    method,
    headers,
    query: new URLSearchParams(search),
    body: bytes,
    text: () => new TextDecoder().decode(bytes),
    json() {
      try {
        return parseStoredJson(decodeText(bytes), 'It');
      } catch (error) {
        throw new SyntaxError(`The request's body is not JSON: ${messageOf(error)}`);
      }
    },
    async respondWith(response) {
      if (!isManual) throw new IllegalStateError("To make responses, create the webhook with respondWith: 'manual'.");
      await resumeHook(replyToken(hook.id), compileResponse(response), { keepFor: RESPONSE_KEPT_MS });
    },
  };
}
