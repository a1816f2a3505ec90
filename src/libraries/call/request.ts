import { checkArgs, checkOptions, positiveMsOrInfinity } from './checks';
import { callId, nameOf } from './names';
import type { StartCallOptions } from './types';

/** How long a result is cached, in ms. No limit is spelled as a string, since JSON cannot hold `Infinity`. */
export type Ttl = number | 'infinity';

/** A call whose options have been checked. */
export interface CallRequest {
  topic: string;
  args: unknown[];
  id?: string;
  ttl?: Ttl;
  flush?: boolean;
  document?: object;
}

export const START_OPTIONS = ['id', 'ttl', 'flush', 'document'];

export function compileRequest(
  caller: string,
  topic: string,
  args: unknown,
  options: StartCallOptions,
  known = START_OPTIONS,
): CallRequest {
  nameOf(topic);
  checkOptions(options, caller, known);
  const { id, ttl, flush, document } = options;
  if (id !== undefined) callId(topic, id);
  else if (ttl !== undefined || flush || document !== undefined) {
    throw new TypeError('ttl, flush and document belong to a record, which needs an id. Give one.');
  }
  const ttlMs = ttl === undefined ? undefined : positiveMsOrInfinity(ttl, 'ttl');
  return { topic, args: checkArgs(args), id, ttl: ttlMs === Infinity ? 'infinity' : ttlMs, flush, document };
}
