// An index here is a set of keys in the bucket of the records that it lists. Its keys say what a list filters by, so the
// server can count and select them, and only the records that are wanted need to be read.
//
// An index key is written before its record, and removed after it. So a crash can leave a key too many, which readers
// check against the record, but never one too few.
import { decodeHint, encode } from './records';
import type { Entry } from './store';

/** How long the writer of an index key may take to write the record too. */
const RECORD_GRACE_MS = 3_600_000;

export function indexValue(nowMs: number): Uint8Array {
  return encode({ atMs: nowMs });
}

/**
 * Whether an index entry that its record does not bear out can be removed, because the write that it was made for can no
 * longer come. That write is a compare-and-set, so it is ruled out by any later revision of the record.
 */
export function isAbandoned(entry: Entry, recordRevision: number | undefined, nowMs: number): boolean {
  if (entry.revision < (recordRevision ?? 0)) return true;
  return !(nowMs - RECORD_GRACE_MS < Number(decodeHint<{ atMs: number }>(entry.value)?.atMs));
}
