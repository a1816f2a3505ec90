import type { Random } from '../base/clock';
import type { RunEvent } from '../engine/events';
import type { Run } from '../engine/head';
import { slab } from '../payload/slab';
import { pack, unpack } from '../payload/wire';
import { Tag } from './compact/codes';
import { readCompact } from './compact/reader';
import { writeCompact } from './compact/writer';
import { idToken } from './names';
import { inParallel } from '../base/parallel';
import {
  type Blobs,
  checkShape,
  CorruptRecordError,
  encode,
  isCompact,
  MissingRecordError,
  type WritableFormat,
} from './records';
import { areEvents, isSegment } from './shapes';
import type { Store } from './store';

/**
 * Every commit writes the whole tail again, while sealing it into a segment costs one extra write. So it is sealed when
 * it is large, or when its commits have written about as many bytes as that write is worth.
 */
const MAX_TAIL_BYTES = 6 * 1024;
const MAX_REWRITTEN_BYTES = 12 * 1024;
/** The most segment ids in one list, and so the most segments that are read at once. */
const SEGMENTS_PER_LIST = 32;
/**
 * `readAfter` reads at most this many segments one by one. Beyond that, reading the whole journal in parallel is
 * faster.
 */
const MAX_READ_SINGLY = 16;

/**
 * An immutable piece of a journal. Its id is random, so a writer that loses its compare-and-set cannot overwrite the
 * winner's segment.
 */
interface Segment {
  chunks: Uint8Array[];
  /** The ids of the previous segments, if the run's list of ids was full when this segment was sealed. */
  earlier?: string[];
}

/**
 * The prefix of the keys of a run's parts, such as segments, which are in the same bucket as its head. The prefix
 * includes the workflow id, so that a repair can find the head from a part.
 */
export function partsPrefix(workflowId: string, runId: string): string {
  return `part.${runId}.${idToken(workflowId)}`;
}

/**
 * Stores the events of runs. The newest events (the tail) are in the run's own record, and the rest are in segments.
 */
export class Journals {
  constructor(
    private readonly store: Store,
    private readonly blobs: Blobs,
    private readonly random: Random,
    private readonly format: WritableFormat,
  ) {}

  /** Adds events to the run's tail, in memory. Returns whether the tail must now be sealed. */
  append(run: Run, events: RunEvent[]): boolean {
    if (events.length === 0) return false;
    const chunk = isCompact(this.format) ? packCompact(events) : Buffer.from(pack(events));
    run.tail.push(chunk);
    run.byteCount += chunk.length;
    let bytes = 0;
    for (const { length } of run.tail) bytes += length;
    return bytes > MAX_TAIL_BYTES || (bytes * run.tail.length) / 2 > MAX_REWRITTEN_BYTES;
  }

  /**
   * Stores the tail as a segment, and resolves to its key. This must finish before the head that refers to the segment
   * is committed. Safe to repeat.
   */
  async seal(bucket: string, workflowId: string, run: Run): Promise<string> {
    const id = this.random.token();
    const key = `${partsPrefix(workflowId, run.runId)}.${id}`;
    const list = run.segments ?? [];
    const isFull = list.length >= SEGMENTS_PER_LIST;
    const segment: Segment = { chunks: run.tail, earlier: isFull ? list : undefined };
    await this.store.bucket(bucket).write(key, await this.blobs.fit(encode(segment), { bucket, prefix: key }));
    run.segments = isFull ? [id] : [...list, id];
    run.tail = [];
    return key;
  }

  /**
   * Removes a segment by the key that `seal` returned. The caller must be sure that no commit refers to the segment.
   */
  async discard(bucket: string, key: string): Promise<void> {
    await Promise.all([key, `${key}.>`].map((pattern) => this.store.bucket(bucket).purge(pattern)));
  }

  async read(bucket: string, workflowId: string, run: Run): Promise<RunEvent[]> {
    const lists = [run.tail];
    for (let ids = run.segments; ids?.length && lists.length <= run.eventCount;) {
      const segments: Segment[] = await inParallel(ids, SEGMENTS_PER_LIST, (id) =>
        this.readSegment(bucket, workflowId, run, id),
      );
      lists.push(segments.flatMap((segment) => segment.chunks));
      ids = segments[0].earlier;
    }
    const events = lists.reverse().flatMap((chunks) => chunks.flatMap((chunk) => unpackChunk(run, chunk)));
    if (events.length === run.eventCount) return events;
    throw new CorruptRecordError(`The journal of run ${run.runId} has ${events.length} of ${run.eventCount} events`);
  }

  /**
   * The events after the first `known`. It reads from the end, so following a run costs the same however long it is.
   */
  async readAfter(bucket: string, workflowId: string, run: Run, known: number): Promise<RunEvent[]> {
    const wanted = run.eventCount - known;
    const unpackAll = (chunks: Uint8Array[]): RunEvent[] => chunks.flatMap((chunk) => unpackChunk(run, chunk));
    let events = unpackAll(run.tail);
    let ids = run.segments ?? [];
    for (let read = 0; events.length < wanted; read++) {
      if (ids.length === 0 || read === MAX_READ_SINGLY) return (await this.read(bucket, workflowId, run)).slice(known);
      const segment = await this.readSegment(bucket, workflowId, run, ids.at(-1)!);
      events = unpackAll(segment.chunks).concat(events);
      ids = segment.earlier ?? ids.slice(0, -1);
    }
    return events.slice(events.length - wanted);
  }

  async readLast(bucket: string, workflowId: string, run: Run): Promise<RunEvent> {
    const chunks =
      run.tail.length > 0 ? run.tail : (await this.readSegment(bucket, workflowId, run, run.segments!.at(-1)!)).chunks;
    return unpackChunk(run, chunks.at(-1)!).at(-1)!;
  }

  private async readSegment(bucket: string, workflowId: string, run: Run, id: string): Promise<Segment> {
    const what = `Segment ${id} of run ${run.runId}`;
    const entry = await this.store.bucket(bucket).read(`${partsPrefix(workflowId, run.runId)}.${id}`);
    if (!entry) throw new MissingRecordError(`${what} is missing`);
    return checkShape(await this.blobs.open<Segment>(entry.value, what), isSegment, what);
  }
}

/** The run's last event, if its own record holds that. */
export function lastEventOfTail(run: Run): RunEvent | undefined {
  return run.tail.length > 0 ? unpackChunk(run, run.tail.at(-1)!).at(-1) : undefined;
}

function packCompact(events: RunEvent[]): Uint8Array {
  slab.begin();
  writeCompact(events);
  return slab.finishAsCopy();
}

/** A chunk of format 1 is a MessagePack array, and no such array begins as a compact event does. */
export function unpackChunk(run: Pick<Run, 'runId'>, chunk: Uint8Array): RunEvent[] {
  let events: unknown;
  try {
    events = chunk[0] === Tag.OBJECT ? readCompact(chunk) : unpack(chunk);
  } catch (cause) {
    throw new CorruptRecordError(`The journal of run ${run.runId} cannot be decoded`, { cause });
  }
  if (areEvents(events)) return events;
  throw new CorruptRecordError(`The journal of run ${run.runId} holds something that is not an event`);
}

/** Runs a fold over a stored journal. If the fold throws, the journal's events contradict each other. */
export function asDamage<T>({ runId }: Run, fold: () => T): T {
  try {
    return fold();
  } catch (cause) {
    throw new CorruptRecordError(`The journal of run ${runId} contradicts itself`, { cause });
  }
}
