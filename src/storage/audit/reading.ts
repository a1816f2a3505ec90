import { decodeIfSound } from '../records';
import { scanAll } from '../scan';
import type { AppendLog, Entry } from '../store';
import { type AuditLog, MAX_SPARE_ENTRIES, SPARE_PATTERN } from './audit-log';
import { type AuditRecord, type Ending, endingKey, readRecord } from './records';

const FIRST_STRETCH = 64;
const MAX_STRETCH_ENTRIES = 512;

/** Entries at these revisions and above have been listed. */
export interface AuditPosition {
  stream: number;
  spare: number;
}

export interface Found {
  record: AuditRecord;
  revision: number;
  isSpare: boolean;
}

/** The records under `pattern` and all the spare ones, merged by time, newest first. */
export async function* newestFirst(log: AuditLog, pattern: string, before: AuditPosition): AsyncGenerator<Found> {
  const all: Found[] = [];
  for await (const entry of scanAll(log.spares, SPARE_PATTERN)) {
    // Writers that race may each add one beyond the limit.
    if (all.push({ record: readRecord(entry), revision: entry.revision, isSpare: true }) >= 2 * MAX_SPARE_ENTRIES)
      break;
  }
  // A write to the stream that timed out may have been stored after all.
  const spareIds = new Set(all.map(({ record }) => record.id));
  const spares = all.filter(({ revision }) => revision < before.spare);

  for await (const entry of scanBackwards(log.stream, pattern, before.stream)) {
    const record = readRecord(entry);
    while (spares.length > 0 && spares.at(-1)!.record.atMs > record.atMs) yield spares.pop()!;
    if (!spareIds.has(record.id)) yield { record, revision: entry.revision, isSpare: false };
  }
  yield* spares.reverse();
}

/** Undefined if the action is still under way, or its process ended before it could say more. */
export async function findEnding(log: AuditLog, { record, revision, isSpare }: Found): Promise<Ending | undefined> {
  if (record.ending || isSpare) return record.ending;
  for (let after = revision; ;) {
    const [entry] = await log.stream.scan(endingKey(record.id), after, 1);
    if (!entry) return undefined;
    const ending = decodeIfSound<Ending & { id: string }>(entry.value, `The audit entry ${entry.key}`);
    if (ending?.id === record.id) return ending;
    after = entry.revision;
  }
}

/** The server only searches forwards, so this reads ever earlier stretches, each as wide as the matches are sparse. */
async function* scanBackwards(log: AppendLog, pattern: string, before: number): AsyncGenerator<Entry> {
  const survey = await log.survey();
  if (!survey) return;
  const floor = Math.max(0, survey.firstRevision - 1);
  for (let upTo = Math.min(before - 1, survey.lastRevision), width = FIRST_STRETCH; upTo > floor;) {
    const after = Math.max(floor, upTo - width);
    const entries = await readStretch(log, pattern, after, upTo);
    if (!entries) {
      width = Math.ceil((upTo - after) / 4);
      continue;
    }
    yield* entries.toReversed();
    upTo = after;
    if (entries.length < MAX_STRETCH_ENTRIES / 8) width *= 4;
  }
}

/** Undefined if the stretch has too many matches to hold. */
async function readStretch(log: AppendLog, pattern: string, after: number, upTo: number): Promise<Entry[] | undefined> {
  const entries: Entry[] = [];
  while (after < upTo) {
    // The page grows with what has been found, since whatever lies past the stretch is read in vain.
    const page = await log.scan(pattern, after, Math.min(entries.length + 1, upTo - after));
    entries.push(...page.filter(({ revision }) => revision <= upTo));
    if (entries.length > MAX_STRETCH_ENTRIES) return undefined;
    after = page.at(-1)?.revision ?? upTo;
  }
  return entries;
}
