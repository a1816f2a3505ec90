import { useMemo } from 'react';
import { toSegment } from '../http/segment';
import type { RunDescription } from '../http/types';
import type { StreamChunk, StreamEntry } from '../../src/features/streams/chunks';
import { fromPayload } from './session';
import { type LiveState, useLive } from './use-live';
import { pathOf, type RunOptions } from './use-run';

/** The options of `useRunStream()`. */
export interface RunStreamOptions extends RunOptions {
  /** The name of the output stream. `'default'` by default. */
  name?: string;
  /** The index to read from: 0 by default, and back from the end if negative. */
  startIndex?: number;
  /** How many of the latest chunks are kept. 100,000 by default. */
  limit?: number;
}

interface Progress {
  kept: StreamChunk[];
  firstRunId?: string;
  lastEventId?: string;
}

/** What `useRunStream()` gives. */
export interface RunStreamState<Chunk> extends LiveState {
  /** In order, each once, and without those that a retried step has withdrawn. */
  chunks: Chunk[];
}

/**
 * What a run writes to one of its output streams, as it is written. The hook is idle while `options` is undefined.
 *
 * @example const text = useRunStream<string>({ url: '/jetmesh', workflowId, token }).chunks.join('');
 */
export function useRunStream<Chunk = unknown>(options: RunStreamOptions | undefined): RunStreamState<Chunk> {
  const { runId, followRuns, name = 'default', startIndex, limit = 100_000 }: Partial<RunStreamOptions> = options ?? {};
  if (!(limit >= 1)) throw new RangeError(`limit must be 1 or more, but is ${limit}.`);
  const path = options && pathOf(options);
  const [{ kept }, state] = useLive<Progress>(options, {
    identity: [path, name, runId, followRuns, startIndex, limit],
    empty: { kept: [], firstRunId: runId },
    async watch({ data, get, update, follow }) {
      // Pins the run first. A reader that is cut off before its first chunk could otherwise reconnect to a later run,
      // and miss the chunks of this run.
      if (!data.firstRunId) {
        const latest = await get<RunDescription>({ path: path!, query: { maxPayloadBytes: 0 } });
        data = { ...data, firstRunId: latest.runId };
      }
      const query = { runId: data.firstRunId, followRuns, startIndex };
      return follow({ path: `${path}/streams/${toSegment(name)}`, query, lastEventId: data.lastEventId }, (events) => {
        const fresh = events.filter(({ event }) => event === 'chunk' || event === 'retry');
        if (fresh.length > 0) {
          const entries = fresh.map((event) => JSON.parse(event.data) as StreamEntry);
          data = { ...data, kept: apply(data.kept, entries).slice(-limit), lastEventId: fresh.at(-1)!.id };
        }
        // Updates even with no new chunk, so that a stream that is open but silent shows as live.
        update(data);
      });
    },
  });
  const chunks = useMemo(() => kept.map(({ value }) => fromPayload<Chunk>(value)), [kept]);
  return { ...state, chunks };
}

function apply(earlier: StreamChunk[], entries: StreamEntry[]): StreamChunk[] {
  let chunks = [...earlier];
  for (const entry of entries) {
    if (entry.type === 'chunk') chunks.push(entry);
    else chunks = chunks.filter(({ runId, step }) => runId !== entry.runId || step !== entry.step);
  }
  return chunks;
}
