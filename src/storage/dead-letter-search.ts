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

/** The dead letters that match, oldest first. It reads little more than the `wanted` number, unless asked for more. */
export async function* searchDeadLetters(
  mesh: Mesh,
  { taskQueue, kind }: { taskQueue?: string; kind?: DeadLetterKind },
  storeRetry: StoreRetryPolicy,
  wanted: number = PAGE,
): AsyncGenerator<[id: string, letter: StoredDeadLetter]> {
  const { deadLetters } = mesh;
  const pageSize = Math.min(wanted, PAGE);
  // An unreadable letter has the kind `record`, and only reading it shows that.
  if (!kind || kind === 'record' || !(await ensureIndex(mesh, 'dead', storeRetry, () => indexAll(mesh, storeRetry)))) {
    for await (const found of deadLetters.list(taskQueue, kind ? PAGE : pageSize))
      if (found[1].kind === (kind ?? found[1].kind)) yield found;
    return;
  }

  const { bucket } = deadLetters;
  const pattern = kindKey(`${taskQueue === undefined ? '*' : queueToken(taskQueue)}.*`, kind);
  for (let page, after = 0; (page = await bucket.scan(pattern, after, pageSize)).length > 0;) {
    after = page.at(-1)!.revision;
    while (page.length > 0) {
      const found = await inParallel(page.splice(0, READS_AT_ONCE), READS_AT_ONCE, async (entry) => {
        const id = idOfKindKey(entry.key);
        const letter = await deadLetters.read(id);
        if (!letter) await removeIfAbandoned(mesh, bucket, entry, undefined);
        return { id, letter };
      });
      for (const { id, letter } of found) if (letter?.kind === kind) yield [id, letter];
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
