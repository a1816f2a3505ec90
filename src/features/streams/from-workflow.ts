import { inParallel } from '../../base/parallel';
import type { Draft, RunDraft } from '../../engine/draft';
import type { EventOf, RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { EffectScope } from '../../node/driver/feature-driver';
import type { Mesh } from '../../storage/mesh';
import { CorruptRecordError } from '../../storage/records';
import type { StoreRetryPolicy } from '../../storage/retries';
import { bytesOf, type Cursor, START, StreamLog, takePage } from './stream-log';

const STREAMS_AT_ONCE = 16;

type Write = EventOf<'streamWritten'>;

export interface CopyWrites extends RunDraft {
  kind: 'streams.copy';
}

/**
 * Where each run's streams were last seen to end. The key is the header in the owner's memory, so a reload forgets
 * this.
 */
const knownEnds = new WeakMap<Run, Map<string, Cursor>>();

/**
 * The copies come before a commit's other effects, so that chunks precede the activities and the end that follow them.
 */
export function planCopies({ head, replaced, events }: Draft): CopyWrites[] | undefined {
  if (replaced.length === 0 && !head.run?.streamSeq) return undefined;
  const drafts = head.run ? [...replaced, { run: head.run, events }] : replaced;
  return drafts.filter(({ run }) => run.streamSeq).map((draft) => ({ kind: 'streams.copy', ...draft }));
}

export function copyWrites({ run, events }: CopyWrites, { access }: EffectScope): Promise<void> {
  if (!knownEnds.has(run)) knownEnds.set(run, new Map());
  return writeToStreams(access.mesh, access.storeRetry, run, events, knownEnds.get(run));
}

/**
 * Copies what workflow code wrote from the journal to its streams. Anyone may, any number of times, provided that
 * the run's writes before `events` have been copied. `ends` remembers where the streams were last seen to end.
 */
export async function writeToStreams(
  mesh: Mesh,
  storeRetry: StoreRetryPolicy,
  { taskQueue, runId, streamSeq, deleted }: Run,
  events: RunEvent[],
  ends = new Map<string, Cursor>(),
): Promise<void> {
  if (!streamSeq || deleted) return;
  const byName = new Map<string, Write[]>();
  for (const event of events) {
    if (event.type === 'streamWritten' && event.seq && !byName.get(event.name)?.push(event))
      byName.set(event.name, [event]);
  }
  await inParallel([...byName], STREAMS_AT_ONCE, async ([name, writes]) => {
    const log = new StreamLog(mesh, storeRetry, { taskQueue, runId, name });
    try {
      ends.set(name, await append(log, writes, ends.get(name) ?? (await log.seek(START)), mesh.random.token()));
    } catch (error) {
      // The stream's readers meet the same damage, and are told. The run itself need not stop for it.
      if (!(error instanceof CorruptRecordError)) throw error;
    }
  });
}

async function append(log: StreamLog, writes: Write[], end: Cursor, writerId: string): Promise<Cursor> {
  for (let waiting = writes.filter(({ seq }) => seq! > end.seq); waiting.length > 0;) {
    const taken = takePage(waiting);
    const items = taken.map(({ value }) => ({ value }));
    const contents = await log.pack(items);
    for (const { seq: seqBefore } = end; end.seq === seqBefore;) {
      const totals = {
        entries: end.entries + items.length,
        bytes: end.bytes + bytesOf(items),
        seq: taken.at(-1)!.seq!,
      };
      end = (await log.append(end, { ...totals, writerId, ...contents })) ?? (await log.seek(end));
    }
    // Another writer may have copied the page first, with fewer writes or more.
    if (end.seq !== taken.at(-1)!.seq) waiting = writes.filter(({ seq }) => seq! > end.seq);
  }
  return end;
}
