import { brand } from '../../base/brand';
import { type Duration, optionalMs } from '../../base/duration';
import { ValueError } from '../../base/errors';
import { show } from '../../base/show';
import type { HookRefusal } from '../../engine/feature-records';
import { MAX_KEPT_MESSAGES } from './state';

const MAX_KEEP_DAYS = 366;

/** No open hook has the token, so the message was not taken. */
export class HookNotFoundError extends Error {
  constructor(readonly token: string) {
    super(
      `No open hook has the token ${show(token)}. Check it and the namespace, or send with keepFor to wait for one.`,
    );
  }
}
brand(HookNotFoundError, 'HookNotFoundError');

/** The token has as many unread messages with `keepFor` as it may, so this one was not taken. */
export class MailboxFullError extends Error {
  constructor(readonly token: string) {
    super(
      `The token ${show(token)} keeps ${MAX_KEPT_MESSAGES} unread messages. Send again once some are read or expire.`,
    );
  }
}
brand(MailboxFullError, 'MailboxFullError');

export function refusalError(refusal: HookRefusal, token: string): Error {
  return refusal === 'full' ? new MailboxFullError(token) : new HookNotFoundError(token);
}

export function compileKeepFor(keepFor: Duration | undefined): number | undefined {
  const keepForMs = optionalMs(keepFor, 'keepFor');
  if (keepForMs === undefined || keepForMs <= MAX_KEEP_DAYS * 86_400_000) return keepForMs;
  throw new ValueError(`keepFor may be at most ${MAX_KEEP_DAYS} days, but is ${show(keepFor)}.`);
}
