import type { Draft } from '../../engine/draft';
import type { EventOf, RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { Mesh } from '../../storage/mesh';
import { inParallel } from '../../base/parallel';
import type { StoreRetryPolicy } from '../../storage/retries';
import { CorruptRecordError } from '../../storage/records';
import { bytesOf, type Cursor, START, StreamLog, takePage } from './stream-log';
import type { ActorContext } from '../../node/driver/context';

const STREAMS_AT_ONCE = 16;

type Write = EventOf<'streamWritten'>;

export function hasStreamWrites({ head, replaced }: Draft): boolean {
  return head.run?.streamSeq !== undefined || replaced.some(({ run }) => run.streamSeq !== undefined);
}

/** Comes before the rest of what a commit asks for, so that chunks precede the steps and the end that follow them. */
export async function writeDraftToStreams(
  { mesh, storeRetry }: ActorContext,
  { head, replaced, events }: Draft,
  ends: Map<string, Cursor>,
): Promise<void> {
  for (const old of replaced) await writeToStreams(mesh, storeRetry, old.run, old.events);
  if (head.run) await writeToStreams(mesh, storeRetry, head.run, events, ends);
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
      // Its readers meet the same damage, and are told. The run itself need not stop for it.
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
    // A rival may have copied fewer of them, or more.
    if (end.seq !== taken.at(-1)!.seq) waiting = writes.filter(({ seq }) => seq! > end.seq);
  }
  return end;
}
