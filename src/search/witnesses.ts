import type { Run } from '../engine/head';
import type { Entry } from '../storage/store';
import { readRecord } from './rows';

// Detects that a bucket was restored from a backup. A restored bucket keeps its identity, and reuses revisions that the
// index has already read. Its last revision may even have passed the index's cursor again by the next query. So the
// index keeps samples of the last records that it read, and checks them against the bucket.

const KEPT_OF_EACH_KIND = 3;
/** Allows for a server's clock that is ahead of ours. */
const EXPIRY_MARGIN_MS = 600_000;

export type RecordSample = Pick<Entry, 'key' | 'revision'> &
  Pick<Run, 'runId' | 'eventCount' | 'closedAtMs' | 'expiresAtMs'>;

export function sampleOf({ key, revision }: Entry, { runId, eventCount, closedAtMs, expiresAtMs }: Run): RecordSample {
  return { key, revision, runId, eventCount, closedAtMs, expiresAtMs };
}

/**
 * Keeps the samples of the newest open runs and the newest closed runs. Closed runs are the better evidence, since they
 * never change.
 */
export function newestSamples(oldestFirst: RecordSample[]): RecordSample[] {
  const latest = [...new Map(oldestFirst.map((sample) => [sample.key, sample])).values()];
  latest.sort((one, other) => one.revision - other.revision);
  return [true, false].flatMap((isOpen) =>
    latest.filter(({ closedAtMs }) => (closedAtMs === undefined) === isOpen).slice(-KEPT_OF_EACH_KIND),
  );
}

/**
 * What a sample shows about its bucket:
 * - `holds`: the record is unchanged, so the bucket is the same up to that revision.
 * - `contradicted`: the key's current record cannot be a later state of the sampled one.
 * - `gone`: the record was deleted before its expiry, or this bucket never had it.
 * - `unknown`: the record has changed or expired in a way that proves nothing.
 */
export type Verdict = 'holds' | 'contradicted' | 'gone' | 'unknown';

export function verifySample(sample: RecordSample, entry: Entry | undefined, nowMs: number): Verdict {
  if (!entry) return (sample.expiresAtMs ?? Infinity) > nowMs + EXPIRY_MARGIN_MS ? 'gone' : 'unknown';
  if (entry.revision < sample.revision) return 'contradicted';
  const run = readRecord(entry)?.runs.find(({ runId }) => runId === sample.runId);
  const isSame = run?.eventCount === sample.eventCount && run.closedAtMs === sample.closedAtMs;
  if (entry.revision === sample.revision) return isSame ? 'holds' : 'contradicted';
  if (!run || isSame) return 'unknown';
  return sample.closedAtMs !== undefined || run.eventCount < sample.eventCount ? 'contradicted' : 'unknown';
}
