import type { Call } from '../../../access/core';
import { inParallel } from '../../../base/parallel';
import { ensureIndex, removeIfAbandoned } from '../../../storage/index-upkeep';
import { indexValue } from '../../../storage/key-index';
import { CorruptRecordError } from '../../../storage/records';
import { withRetries } from '../../../storage/retries';
import { scanWithRetries } from '../../../storage/scan';
import { MAX_LISTED_KEYS } from '../../../storage/store';
import { ID_DIGIT_TOKENS, type ListedFields, listedKey, listedPattern, type Place, placeOf } from '../escalation-keys';
import { decodeEscalation, escalationId, type EscalationRecord, mailboxesOf } from '../mailboxes';

const PAGE = 256;
const CALLS_AT_ONCE = 32;
/** How many keys are sorted and kept. A list that needs more asks the server for the keys again. */
const KEYS_KEPT = 100_000;

type Candidate = Place & { key: string };

/** Whether the index lists every escalation. */
export function ensureEscalationIndex(call: Call): Promise<boolean> {
  const { mesh, storeRetry } = call;
  const { bucket } = mailboxesOf(mesh);
  return ensureIndex(mesh, 'escalations', storeRetry, async () => {
    for await (const page of scanEscalations(call)) {
      await inParallel(page, CALLS_AT_ONCE, (record) => {
        const ttlMs = record.status === 'pending' ? undefined : mesh.settings.retentionMs;
        const key = listedKey(escalationId(record), record);
        return withRetries(storeRetry, () => bucket.write(key, indexValue(mesh.clock.now()), { ttlMs }));
      });
    }
  });
}

/** Every escalation's record, in no order. One that changes during the scan comes a second time. */
export async function* scanEscalations({ mesh, storeRetry }: Call): AsyncGenerator<EscalationRecord[]> {
  const page: EscalationRecord[] = [];
  for await (const entry of scanWithRetries(mailboxesOf(mesh).bucket, 'escalation.*', storeRetry, Infinity)) {
    try {
      page.push(decodeEscalation(entry));
    } catch (error) {
      skipDamage(error);
    }
    if (page.length >= PAGE) yield page.splice(0);
  }
  yield page;
}

/**
 * The records that may match, in the order of a list. `wanted` says how many more the caller needs, so that no more than
 * that are read for a page.
 */
export async function* listedEscalations(
  call: Call,
  fields: ListedFields,
  wanted: () => number,
  from?: Place,
): AsyncGenerator<EscalationRecord[]> {
  for (let after = from, isLast = false; !isLast;) {
    const candidates = await firstCandidates(call, fields, after);
    isLast = candidates.length < KEYS_KEPT;
    after = candidates.at(-1);
    for (let next = 0, least = 1; next < candidates.length; least *= 2) {
      // The pages grow if they turn out to hold too few matches.
      const page = candidates.slice(next, (next += Math.min(Math.max(wanted(), least), PAGE)));
      yield (await inParallel(page, CALLS_AT_ONCE, (candidate) => readCandidate(call, candidate))).flat();
    }
  }
}

export function placeOfRecord(record: EscalationRecord): Place {
  return { priority: record.priority, sinceMs: Math.floor(record.sinceMs), id: escalationId(record) };
}

/** The order of a list. */
export function compare(a: Place, b: Place): number {
  return a.priority - b.priority || a.sinceMs - b.sinceMs || (a.id < b.id ? -1 : Number(a.id > b.id));
}

async function firstCandidates(call: Call, fields: ListedFields, after: Place | undefined): Promise<Candidate[]> {
  const { bucket } = mailboxesOf(call.mesh);
  let first: Candidate[] = [];
  const gather = async (of: ListedFields, idDigits: string): Promise<void> => {
    const keys = await withRetries(call.storeRetry, () => bucket.keys(listedPattern(of, idDigits)));
    if (keys.length >= MAX_LISTED_KEYS && idDigits.length < ID_DIGIT_TOKENS) {
      for (const digit of '0123456789abcdef') await gather(of, idDigits + digit);
      return;
    }
    const found = keys.map((key) => ({ key, ...placeOf(key) })).filter((place) => !after || compare(place, after) > 0);
    first = first.concat(found).sort(compare).slice(0, KEYS_KEPT);
  };
  // An escalation whose record says pending may have ended, in any way. These come first, so that one which ends between
  // the two questions is not missed.
  if (fields.status !== undefined && fields.status !== 'pending') await gather({ ...fields, status: 'pending' }, '');
  await gather(fields, '');
  return first;
}

async function readCandidate({ mesh, storeRetry }: Call, { id, key }: Candidate): Promise<EscalationRecord[]> {
  const mailboxes = mailboxesOf(mesh);
  try {
    const found = await mailboxes.readEscalation(id, storeRetry);
    if (!found || listedKey(id, found.record) !== key) {
      const entry = await withRetries(storeRetry, () => mailboxes.bucket.read(key));
      if (entry) await removeIfAbandoned(mesh, mailboxes.bucket, entry, found?.revision);
    }
    return found ? [found.record] : [];
  } catch (error) {
    skipDamage(error);
    return [];
  }
}

/** A damaged record is skipped, so that the others are still found. A repair reports it. */
function skipDamage(error: unknown): void {
  if (!(error instanceof CorruptRecordError)) throw error;
}
