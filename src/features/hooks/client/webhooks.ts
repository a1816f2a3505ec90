import type { Call, ClientCore } from '../../../access/core';
import { delay } from '../../../base/clock';
import { checkName } from '../../../base/limits';
import { checkJsonValues, MAX_VALUES, mayExceed } from '../../../base/value-limit';
import { withRetries } from '../../../storage/retries';
import { HookNotFoundError } from '../errors';
import { mailboxesOf, secretKey } from '../mailboxes';
import { readKept } from '../sending';
import { replyToken, type StoredRequest, type StoredResponse } from '../webhook-messages';
import { loadValue, readHolder, sendToHook } from './messages';

const ACCEPTED: StoredResponse = { status: 202, headers: {}, body: '' };
const FIRST_LOOK_MS = 5;
const LONGEST_LOOK_MS = 250;
/** The headers that make a retry harmless. `webhook-id` is from the Standard Webhooks specification. */
const ID_HEADERS = ['idempotency-key', 'webhook-id'];
const STATUSES_WITHOUT_BODY = [204, 205, 304];
/** These headers describe one connection, so only the HTTP server may set them. */
const FRAMING_HEADERS = ['connection', 'content-length', 'keep-alive', 'trailer', 'transfer-encoding', 'upgrade'];

export interface WebhookCall {
  token: string;
  request: Request;
  /** Not called for a token that nobody has, so a stranger cannot make the server hold a body. */
  readBody(): Promise<Buffer>;
  /** How long to wait for a response that the workflow makes. */
  waitMs: number;
}

/** Resolves only once the request is stored in its run. */
export async function callWebhook(core: ClientCore, given: WebhookCall): Promise<Response> {
  const { token, request } = given;
  const key = ID_HEADERS.map((name) => request.headers.get(name)).find(Boolean) ?? undefined;
  if (key !== undefined) checkName(key, 'The Idempotency-Key');
  const holder = await core.call(async (call) => {
    const found = await readHolder(call, token);
    if (found?.kind === 'webhook') return found;
    // A retry may come when the webhook is over, and must still be told that the first try arrived.
    if (key !== undefined && (await mailboxesOf(call.mesh).readMessage(secretKey(token, key), call.storeRetry))) return;
    throw new HookNotFoundError(token);
  });
  const body = await given.readBody();
  checkIfJson(body);
  const stored = toStoredRequest(request, body);
  const { id, workflowId } = await sendToHook(core, 'webhook', token, stored, { id: key });
  const response = await core.call(async (call) => {
    if (typeof holder?.reply === 'object') return loadValue<StoredResponse>(call, holder.reply.result);
    return holder && !holder.reply ? undefined : awaitReply(call, id, workflowId, holder ? given.waitMs : 0, request);
  });
  return toResponse(response ?? ACCEPTED);
}

/** The workflow may call `json()` whatever type the request declares, so the body's first character decides. */
function checkIfJson(body: Buffer): void {
  if (!mayExceed(body.length, MAX_VALUES)) return;
  const text = body.toString();
  if (/^\s*[[{]/.test(text)) checkJsonValues(text, 'The body', MAX_VALUES);
}

function toStoredRequest({ method, headers, url }: Request, body: Buffer): StoredRequest {
  // Cookies are left out, or a browser that follows the link would put its session with the site into the history.
  const kept = [...headers].filter(([name]) => name !== 'cookie');
  return { method, headers: Object.fromEntries(kept), search: new URL(url).search, body: body.toString('base64') };
}

function toResponse({ status, headers, body }: StoredResponse): Response {
  const isEmpty = body === '' || STATUSES_WITHOUT_BODY.includes(status);
  const kept = Object.entries(headers).filter(([name]) => !FRAMING_HEADERS.includes(name));
  return new Response(isEmpty ? null : Buffer.from(body, 'base64'), { status, headers: kept });
}

async function awaitReply(
  call: Call,
  id: string,
  workflowId: string | undefined,
  waitMs: number,
  { signal }: Request,
): Promise<StoredResponse | undefined> {
  const { mesh, storeRetry } = call;
  const endMs = mesh.clock.elapsed() + waitMs;
  for (let pauseMs = FIRST_LOOK_MS; ; pauseMs = Math.min(1.5 * pauseMs, LONGEST_LOOK_MS)) {
    const isLastLook =
      mesh.clock.elapsed() >= endMs ||
      signal.aborted ||
      (pauseMs === LONGEST_LOOK_MS && workflowId !== undefined && (await hasSentAll(call, workflowId)));
    const [first] = (await mailboxesOf(mesh).read(replyToken(id), storeRetry)).record.kept;
    const message = first && (await readKept(call, first.id));
    if (message) return loadValue(call, message.value);
    if (isLastLook) return undefined;
    await delay(mesh.clock, pauseMs);
  }
}

/** Whether the workflow can send no more responses. A closed run's last messages are sent by its clean-up. */
async function hasSentAll({ mesh, storeRetry }: Call, workflowId: string): Promise<boolean> {
  const { run, unsettled } = (await withRetries(storeRetry, () => mesh.runs.load(workflowId))).head;
  return run?.status !== 'RUNNING' && !unsettled;
}
