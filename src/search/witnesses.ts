import type { Run } from '../engine/head';
import type { Entry } from '../storage/store';
import { readRecord } from './rows';

// A bucket that is restored from a backup keeps its identity, and hands out again revisions that the index has passed.
// By the time the index looks, it may be ahead again. So the index remembers what it saw last, and asks if that holds.

const KEPT_OF_EACH_KIND = 3;
/** Allows for a server's clock that is ahead of ours. */
const EXPIRY_MARGIN_MS = 600_000;

export type Witness = Pick<Entry, 'key' | 'revision'> &
  Pick<Run, 'runId' | 'eventCount' | 'closedAtMs' | 'expiresAtMs'>;

export function witnessOf({ key, revision }: Entry, { runId, eventCount, closedAtMs, expiresAtMs }: Run): Witness {
  return { key, revision, runId, eventCount, closedAtMs, expiresAtMs };
}

/** Keeps the newest open runs, and the newest closed ones, which are the better witnesses since they never change. */
export function newestWitnesses(oldestFirst: Witness[]): Witness[] {
  const latest = [...new Map(oldestFirst.map((witness) => [witness.key, witness])).values()];
  latest.sort((one, other) => one.revision - other.revision);
  return [true, false].flatMap((isOpen) =>
    latest.filter(({ closedAtMs }) => (closedAtMs === undefined) === isOpen).slice(-KEPT_OF_EACH_KIND),
  );
}

/**
 * - `holds`: the record is as it was seen, so the bucket is the same up to there.
 * - `contradicted`: what the key holds now cannot have come after what was seen.
 * - `gone`: it was deleted before its time, or this bucket never had it.
 */
export type Verdict = 'holds' | 'contradicted' | 'gone' | 'unknown';

export function hear(witness: Witness, entry: Entry | undefined, nowMs: number): Verdict {
  if (!entry) return (witness.expiresAtMs ?? Infinity) > nowMs + EXPIRY_MARGIN_MS ? 'gone' : 'unknown';
  if (entry.revision < witness.revision) return 'contradicted';
  const run = readRecord(entry)?.runs.find(({ runId }) => runId === witness.runId);
  const isSame = run?.eventCount === witness.eventCount && run.closedAtMs === witness.closedAtMs;
  if (entry.revision === witness.revision) return isSame ? 'holds' : 'contradicted';
  if (!run || isSame) return 'unknown';
  return witness.closedAtMs !== undefined || run.eventCount < witness.eventCount ? 'contradicted' : 'unknown';
}
