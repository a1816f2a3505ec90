import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { RunDescription } from '../../http/types';
import { get, path, runPath } from '../lib/api';
import { formatCount } from '../lib/format';
import { type Loaded, UNCHANGING, useLoad } from '../lib/load';
import { brief, isEncoded, preview } from '../lib/payloads';
import { linkWith } from '../lib/router';
import { useStream } from '../lib/stream';
import { Await, Chip, Empty, Fact, SidePanel } from '../ui/layout';
import { useDecoded, Value } from '../ui/value';
import { VirtualList } from '../ui/virtual-list';
import type { ViewProps } from './timeline-view';

const MAX_CHUNKS = 1_000;
const MAX_CHUNK_BYTES = 16_384;

interface Chunk {
  index: number;
  value?: unknown;
  step?: number;
  attempt?: number;
}

interface Tail {
  chunks: Chunk[];
  lastIndex: number;
  hasEarlier: boolean;
}

export function useStreamNames(run: RunDescription): Loaded<string[]> {
  return useLoad(
    async (signal) => (await get<{ names: string[] }>(runPath(run, '/streams'), signal)).names,
    [run.runId],
    run.status === 'RUNNING' ? undefined : UNCHANGING,
  );
}

/** An activity that begins again withdraws what its earlier attempts wrote. */
function fold(tail: Tail | undefined, name: string, data: unknown): Tail {
  const entry = data as Chunk;
  const { chunks: before = [], hasEarlier = entry.index > 0 } = tail ?? {};
  const chunks = name === 'retry' ? before.filter(({ step }) => step !== entry.step) : [...before, entry];
  return {
    chunks: chunks.slice(-MAX_CHUNKS),
    lastIndex: entry.index,
    hasEarlier: hasEarlier || chunks.length > MAX_CHUNKS,
  };
}

function Row({ chunk: { index, value } }: { chunk: Chunk }): JSX.Element {
  const decoded = useDecoded(value).data;
  return (
    <div class="event chunk">
      <span class="mono soft end">{index}</span>
      <span class="clip mono">{decoded && isEncoded(value) ? brief(decoded.value) : preview([value])}</span>
    </div>
  );
}

function Stream({ run, name }: { run: RunDescription; name: string }): JSX.Element {
  const [selectedIndex, select] = useState<number>();
  const loaded = useStream<Tail>(
    (tail) =>
      runPath(run, path`/streams/${name}`, {
        startIndex: tail ? tail.lastIndex + 1 : -MAX_CHUNKS,
        followRuns: false,
        maxPayloadBytes: MAX_CHUNK_BYTES,
      }),
    fold,
    [run.runId, name],
  );
  return (
    <Await loaded={loaded}>
      {({ chunks, hasEarlier }) => {
        const selected = chunks.find(({ index }) => index === selectedIndex);
        return (
          <>
            <div class="split">
              <VirtualList label="Chunks" items={chunks} selected={selected} onSelect={(chunk) => select(chunk?.index)}>
                {(chunk) => <Row key={chunk.index} chunk={chunk} />}
              </VirtualList>
              {selected && (
                <SidePanel title={`Chunk ${selected.index}`} onClose={() => select(undefined)}>
                  <dl class="facts">
                    <Fact name="Written by">
                      {selected.step === undefined
                        ? 'Workflow code'
                        : `Activity ${selected.step}, attempt ${selected.attempt}`}
                    </Fact>
                  </dl>
                  <Value payload={selected.value} />
                </SidePanel>
              )}
            </div>
            {hasEarlier && <footer class="soft">Only the last {formatCount(MAX_CHUNKS)} chunks are shown.</footer>}
          </>
        );
      }}
    </Await>
  );
}

export function StreamsView({ run, params, streams }: ViewProps & { streams: Loaded<string[]> }): JSX.Element {
  return (
    <section class="card" aria-label="Streams">
      <Await loaded={streams}>
        {(names) => {
          const current = names.find((name) => name === params.stream) ?? names[0];
          if (current === undefined)
            return (
              <Empty icon="send" title="No streams">
                What the run or its activities write to an output stream appears here.
              </Empty>
            );
          return (
            <>
              <header>
                {names.map((name) => (
                  <Chip href={linkWith({ stream: name })} isCurrent={name === current}>
                    <span class="clip">{name}</span>
                  </Chip>
                ))}
              </header>
              <Stream key={current} run={run} name={current} />
            </>
          );
        }}
      </Await>
    </section>
  );
}
