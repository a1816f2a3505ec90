import type { StreamEntry } from 'jetmesh/client';
import { storedMessages } from '../../support/stored';

/** The next `count` items, leaving the source open. */
export async function take<T>(source: AsyncIterator<T>, count: number) {
  const items: T[] = [];
  while (items.length < count) {
    const next = await source.next();
    if (next.done) throw new Error(`The stream ended after ${items.length} of ${count} entries.`);
    items.push(next.value);
  }
  return items;
}

/** Values as they come, with a retry as `RETRY`. */
export const shown = (entries: StreamEntry[]) => entries.map((it) => (it.type === 'chunk' ? it.value : RETRY));
export const RETRY = '<retry>';

/** What a reader that obeys retries is left with. */
export function standing(entries: StreamEntry[]) {
  let kept: StreamEntry[] = [];
  for (const entry of entries) {
    if (entry.type === 'chunk') kept.push(entry);
    else kept = kept.filter(({ runId, step }) => runId !== entry.runId || step !== entry.step);
  }
  return shown(kept);
}

export const storedPages = async (mesh) =>
  (await storedMessages(mesh)).filter(({ subject }) => subject.includes('.stream.'));
