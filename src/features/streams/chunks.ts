import { show } from '../../base/show';
import { ApplicationFailure } from '../../model/failures';

export const DEFAULT_STREAM = 'default';
const MAX_STREAM_ENTRIES = 1_000_000;
const MAX_STREAM_BYTES = 64 * 1024 * 1024;
/** For one attempt of an activity, and for a run's workflow code. */
const MAX_STREAMS_PER_WRITER = 100;

/** One of a run's named output streams, as the code that writes it sees it. */
export interface StreamWriter<T = unknown> {
  /**
   * Appends a chunk. Chunks keep the order of the calls, and none needs awaiting: an activity's result, and a
   * workflow's next step or end, come after them. In an activity, a write that fails also fails the attempt.
   */
  write(value: T): Promise<void>;
  /**
   * For an activity that can go on where it stopped. It keeps what earlier attempts wrote, which the first `write`
   * would withdraw, and tells how many chunks that is and which came last.
   */
  resume(): Promise<{ count: number; last: T | undefined }>;
}

/** What an activity's context gives for the extension `streams`. */
export interface ActivityStreams {
  open(name: string): StreamWriter;
}

/** The place of an entry in an output stream. Indexes count from 0 in each run, and have no gaps. */
export interface StreamPosition {
  runId: string;
  index: number;
}

/** A value that was written to an output stream. */
export interface StreamChunk<T = any> extends StreamPosition {
  type: 'chunk';
  value: T;
  /** The number, within the run, of the activity that wrote it. Unset for workflow code. */
  step?: number;
  /** The attempt of that activity, from 1. */
  attempt?: number;
}

/** An activity has begun to write afresh. The earlier chunks of this run and `step` are withdrawn. */
export interface StreamRetry extends StreamPosition {
  type: 'retry';
  step: number;
  attempt: number;
}

/** What `handle.readStream()` yields: a chunk, or word that a retry has withdrawn some. */
export type StreamEntry<T = any> = StreamChunk<T> | StreamRetry;

export function checkRoom(name: string, entries: number, bytes: number): void {
  if (entries <= MAX_STREAM_ENTRIES && bytes <= MAX_STREAM_BYTES) return;
  throw ApplicationFailure.nonRetryable(
    `The stream ${show(name)} is full: it may hold ${MAX_STREAM_ENTRIES} entries and ${MAX_STREAM_BYTES} bytes. ` +
      'Write references to large values, or continue as new, which begins an empty stream.',
    'StreamFull',
  );
}

export function checkStreamCount(count: number): void {
  if (count <= MAX_STREAMS_PER_WRITER) return;
  throw ApplicationFailure.nonRetryable(
    `An activity or a run's code may write to at most ${MAX_STREAMS_PER_WRITER} streams. Let some share a name.`,
    'TooManyStreams',
  );
}
