import { hash } from 'node:crypto';
import type { Logger } from '../../src/base/logger';
import { inParallel } from '../../src/base/parallel';
import { messageOf } from '../../src/base/show';
import { mailboxesOf } from '../../src/features/hooks/mailboxes';
import { WEBHOOK_PATH } from '../../src/features/hooks/webhook-messages';
import type { Client } from '../../src/sdk/client';

/** A token is in a URL, in a field of that name, and in the side effect that drew it. */
const BEFORE_TOKEN = [`${WEBHOOK_PATH}/`, '"token":"', '"sideEffect","outcome":\\{"result":"'];
const SURE_TOKEN = new RegExp(`(?<=${BEFORE_TOKEN.join('|')})[0-9a-f]{64}`, 'g');
/** Workflow code may pass a token anywhere, as it must through continue-as-new. There it looks like any SHA-256. */
const POSSIBLE_TOKEN = /(?<![0-9a-f]|"workflowId":"|sha256:)[0-9a-f]{64}(?![0-9a-f])/g;
/** The caller chooses where a preview ends, so it may hold most of a token, which cannot be looked up. */
const PREVIEW = /"\$truncated":\{"bytes":\d+,"preview":"(?:[^"\\]|\\.){0,1200}"/g;
const PART_OF_TOKEN = /(?<!\\u?[0-9a-f]{0,3})[0-9a-f]{16,}/g;
/** In one chunk. Any more are hidden unseen. */
const MAX_LOOKUPS = 1_000;
const LOOKUPS_AT_ONCE = 16;

const hidden = (token: string): string => `hidden-${hash('sha256', token).slice(0, 12)}`;

/**
 * A webhook's URL takes requests from anyone, so a viewer who saw it could change a run. Each token is replaced by a
 * digest, which still shows which events belong together. Every chunk of a body is whole JSON or whole events.
 */
export function hideWebhookTokens(response: Response, client: Client, logger: Logger): Response {
  const hide = new TransformStream<string, string>({
    async transform(chunk, out) {
      const text = chunk.replace(PREVIEW, (it) => it.replace(PART_OF_TOKEN, hidden)).replace(SURE_TOKEN, hidden);
      const harmless = await withoutHooks(client, new Set(text.match(POSSIBLE_TOKEN))).catch((error: unknown) => {
        logger.warn(`Digests are hidden from a viewer, since they cannot be told from tokens: ${messageOf(error)}`);
      });
      out.enqueue(text.replace(POSSIBLE_TOKEN, (it) => (harmless?.has(it) ? it : hidden(it))));
    },
  });
  const body = response.body?.pipeThrough(new TextDecoderStream()).pipeThrough(hide);
  return new Response(body?.pipeThrough(new TextEncoderStream()), response);
}

/** Those of the strings that are known to be no hook's token. */
async function withoutHooks(client: Client, strings: Set<string>): Promise<Set<string>> {
  if (strings.size === 0) return strings;
  return client.core.call(async ({ mesh, storeRetry }) => {
    const found = await inParallel([...strings].slice(0, MAX_LOOKUPS), LOOKUPS_AT_ONCE, async (it) =>
      (await mailboxesOf(mesh).read(it, storeRetry)).revision > 0 ? [] : it,
    );
    return new Set(found.flat());
  });
}
