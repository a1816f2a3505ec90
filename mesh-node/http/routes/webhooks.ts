import { callWebhook } from '../../../src/features/hooks/client/webhooks';
import { WEBHOOK_PATH, WEBHOOK_WAIT_MS } from '../../../src/features/hooks/webhook-messages';
import type { Api } from '../api';
import { readBody } from '../body';
import { ApiError, explain, jsonResponse } from '../errors';

/** Not HEAD or OPTIONS: link checkers and browsers send those unasked, and one would use up a `once` webhook. */
const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];
const TOKEN = /^[0-9a-f]{64}$/;

/** The URLs that `createWebhook()` gives. The token is the only credential. */
export function webhookRoutes(api: Api): void {
  const { client, maxBodyBytes } = api.settings;

  api.page(`${WEBHOOK_PATH}/:token`, 'public', async (c) => {
    const request = c.req.raw;
    const token = c.req.param('token')!;
    if (!TOKEN.test(token)) throw notFound();
    if (!METHODS.includes(request.method)) return wrongMethod();
    try {
      const call = { token, request, readBody: () => readBody(request, maxBodyBytes), waitMs: WEBHOOK_WAIT_MS };
      return await callWebhook(client.core, call);
    } catch (error) {
      throw withoutDetails(error);
    }
  });
}

function notFound(): ApiError {
  return new ApiError(404, 'notFound', 'There is no such webhook.', 'Check the URL. The webhook may have ended.');
}

function wrongMethod(): Response {
  const allowed = METHODS.join(', ');
  const { body } = new ApiError(405, 'wrongMethod', 'A webhook does not take this method.', `Use one of ${allowed}.`);
  const response = jsonResponse(body, 405);
  response.headers.set('allow', allowed);
  return response;
}

/** Hides an error's details. A webhook's caller has not logged in, so it must learn no address, key or workflow id. */
function withoutDetails(error: unknown): unknown {
  if ((error as Error).name === 'HookNotFoundError') return notFound();
  const known = explain(error);
  if (!known || known.status === 400 || known.status === 413) return error;
  const remedy = 'Send it again. With the same Idempotency-Key header it is delivered only once.';
  return new ApiError(503, 'unavailable', 'The request may not have been stored.', remedy);
}
