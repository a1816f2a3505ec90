import { useState, useMemo } from 'preact/hooks';
import type { ErrorBody } from '../../http/types';
import { ApiError, isGone, NoAnswerError, request } from './api';
import { type Loaded, useLoad } from './load';

const REOPEN_MS = 1_000;
/** The node writes to every stream each 15 seconds, so a stream that misses two such writes is broken. */
const SILENT_MS = 35_000;

/** Reads server-sent events with `fetch`, since `EventSource` cannot send a token. */
async function* readEvents(
  url: string,
  signal: AbortSignal,
  onBytes: () => void,
): AsyncGenerator<[name: string, data: unknown]> {
  const response = await request('GET', url, undefined, signal);
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  for (let pending = ''; ;) {
    const { done, value } = await reader.read().catch(() => {
      throw new NoAnswerError('The connection to the node was lost. Trying again.');
    });
    if (done) return;
    onBytes();
    const blocks = (pending + value).split('\n\n');
    pending = blocks.pop()!;
    for (const block of blocks) {
      // The pattern avoids `.` and the `m` flag, which would take U+2028 in a user's text for the end of a line.
      const field = (name: string): string | undefined => new RegExp(`(?:^|\n)${name}: ?([^\n]*)`).exec(block)?.[1];
      const [name, data] = [field('event'), field('data')];
      if (name === 'failed') {
        const { error } = JSON.parse(data!) as ErrorBody;
        throw new ApiError(error.code === 'notFound' ? 404 : 500, error);
      }
      if (name && data) yield [name, JSON.parse(data)];
    }
  }
}

/**
 * Folds server-sent events into a state, until an `end` event. A stream that breaks is opened again at `urlOf(state)`.
 * So is one that brings nothing for `silentMs`. A hidden tab closes its stream, since a browser has only six
 * connections for all its tabs.
 */
export function useStream<T>(
  urlOf: (state: T | undefined) => string,
  fold: (state: T | undefined, name: string, data: unknown) => T,
  keys: unknown[],
  silentMs = SILENT_MS,
): Loaded<T> {
  const held = useMemo<{ data?: T; isOpen?: boolean }>(() => ({}), keys);
  const [, render] = useState({});

  async function follow(signal: AbortSignal): Promise<boolean> {
    const closing = new AbortController();
    const closed = AbortSignal.any([signal, closing.signal]);
    document.addEventListener('visibilitychange', () => document.hidden && closing.abort(), { signal: closed });
    const silence = new AbortController();
    let timer: number | undefined;
    const expectMore = (): void => {
      clearTimeout(timer);
      timer = window.setTimeout(() => silence.abort(), silentMs);
    };
    expectMore();
    try {
      const events = readEvents(urlOf(held.data), AbortSignal.any([closed, silence.signal]), expectMore);
      for await (const [name, data] of events) {
        if (name === 'end') return true;
        Object.assign(held, { data: fold(held.data, name, data), isOpen: true });
        render({});
      }
    } catch (error) {
      if (isGone(error)) held.data = undefined;
      if (!closed.aborted) throw error;
    } finally {
      clearTimeout(timer);
      held.isOpen = false;
      closing.abort();
    }
    return false;
  }

  const { error } = useLoad(follow, [held], (hasEnded) => (hasEnded ? Infinity : REOPEN_MS));
  return { data: held.data, error: held.isOpen ? undefined : error };
}
