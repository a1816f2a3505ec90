import { inParallel } from '../base/parallel';
import type { DeadLetterKind } from '../model/dead-letter-kinds';
import { idOfKindKey, kindKey, type StoredDeadLetter } from './dead-letters';
import { ensureIndex, removeIfAbandoned } from './index-upkeep';
import { indexValue } from './key-index';
import type { Mesh } from './mesh';
import { queueToken } from './names';
import { type StoreRetryPolicy, withRetries } from './retries';

const PAGE = 256;
/** A dead letter can be large, so few are read at once. */
const READS_AT_ONCE = 8;

/** Where a search has got to: a revision among the letters, or among the keys of their index, which has its own order. */
export type LetterPosition = [among: 'letters' | 'index', revision: number];

/** The dead letters that match, oldest first. It reads little more than the `wanted` number, unless asked for more. */
export async function* searchDeadLetters(
  mesh: Mesh,
  { taskQueue, kind }: { taskQueue?: string; kind?: DeadLetterKind },
  storeRetry: StoreRetryPolicy,
  wanted: number = PAGE,
  from?: LetterPosition,
): AsyncGenerator<[id: string, letter: StoredDeadLetter, position: LetterPosition]> {
  const { deadLetters } = mesh;
  const pageSize = Math.min(wanted, PAGE);
  const [among, start = 0] = from ?? [];
  const hasIndex = async (): Promise<boolean> =>
    among ? among === 'index' : ensureIndex(mesh, 'dead', storeRetry, () => indexAll(mesh, storeRetry));
  // An unreadable letter has the kind `record`, and only reading it shows that.
  if (!kind || kind === 'record' || !(await hasIndex())) {
    for await (const [id, letter, revision] of deadLetters.list(taskQueue, kind ? PAGE : pageSize, start))
      if (letter.kind === (kind ?? letter.kind)) yield [id, letter, ['letters', revision]];
    return;
  }

  const { bucket } = deadLetters;
  const pattern = kindKey(`${taskQueue === undefined ? '*' : queueToken(taskQueue)}.*`, kind);
  for (let page, after = start; (page = await bucket.scan(pattern, after, pageSize)).length > 0;) {
    after = page.at(-1)!.revision;
    while (page.length > 0) {
      const found = await inParallel(page.splice(0, READS_AT_ONCE), READS_AT_ONCE, async (entry) => {
        const id = idOfKindKey(entry.key);
        const letter = await deadLetters.read(id);
        if (!letter) await removeIfAbandoned(mesh, bucket, entry, undefined);
        return { id, letter, revision: entry.revision };
      });
      for (const { id, letter, revision } of found) if (letter?.kind === kind) yield [id, letter, ['index', revision]];
    }
  }
}

/** The keys are written one at a time, since their order is that of the list. */
async function indexAll({ deadLetters, settings, clock }: Mesh, storeRetry: StoreRetryPolicy): Promise<void> {
  await withRetries(storeRetry, async () => {
    for await (const [id, { kind }] of deadLetters.list()) {
      const ttlMs = kind === 'activity' ? settings.retentionMs : undefined;
      await deadLetters.bucket.write(kindKey(id, kind), indexValue(clock.now()), { ttlMs });
    }
  });
}
