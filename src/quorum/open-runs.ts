import { inParallel } from '../base/parallel';
import { type Head, openRun, type Run } from '../engine/head';
import { ensureIndex, removeIfAbandoned } from '../storage/index-upkeep';
import { indexValue } from '../storage/key-index';
import type { Mesh } from '../storage/mesh';
import { headKeyOfPin, pinKeyOf, pinsOfVersion } from '../storage/pins';
import { decodeIfSound } from '../storage/records';
import { withRetries } from '../storage/retries';
import { stateBuckets } from '../storage/runs';
import { scanAll, scanWithRetries } from '../storage/scan';
import type { Operator } from './channels';

/** This many of a version's pins are checked against their runs, so a count up to this is exact. */
const CHECKED_PINS = 100;
const READS_AT_ONCE = 16;

/**
 * Lists every open run once. A head that is written during the scan moves to the end of its stream, so the scan may
 * meet a run twice, but cannot miss one.
 */
export async function* openRuns(mesh: Mesh): AsyncGenerator<[workflowId: string, run: Run]> {
  for (const bucket of stateBuckets(mesh)) {
    const seen = new Set<string>();
    for await (const { key, value } of scanAll(bucket, 'head.*')) {
      const head = decodeIfSound<Head>(value, key);
      const run = head && openRun(head);
      if (!run || seen.has(key)) continue;
      seen.add(key);
      yield [head.workflowId, run];
    }
  }
}

/** The open runs of each version, counted by reading every workflow's record. */
export async function countByReading({ mesh, storeRetry }: Operator): Promise<Map<string | undefined, number>> {
  return withRetries(storeRetry, async () => {
    const counts = new Map<string | undefined, number>();
    for await (const [, { version }] of openRuns(mesh)) counts.set(version, (counts.get(version) ?? 0) + 1);
    return counts;
  });
}

/** The open runs of these versions, counted by their pins if the namespace has them. */
export async function countOpenRuns(operator: Operator, versions: string[]): Promise<Map<string | undefined, number>> {
  const { mesh, storeRetry } = operator;
  if (!(await ensureIndex(mesh, 'versions', storeRetry, () => pinOlderRuns(operator)))) return countByReading(operator);
  return new Map(
    await inParallel(versions, 4, async (version) => {
      return [version, await withRetries(storeRetry, () => countPins(mesh, version))] as const;
    }),
  );
}

async function countPins(mesh: Mesh, version: string): Promise<number> {
  const pattern = pinsOfVersion(version);
  let [total, checksLeft] = [0, CHECKED_PINS];
  for (const bucket of stateBuckets(mesh)) {
    const count = await bucket.count(pattern, { withMarkers: true });
    // The oldest come first, and those are the likeliest to be left over from a crash.
    const pins = count > 0 && checksLeft > 0 ? await bucket.scan(pattern, 0, checksLeft) : [];
    const held = await inParallel(pins, READS_AT_ONCE, async (pin) => {
      const entry = await bucket.read(headKeyOfPin(pin.key));
      const head = entry && decodeIfSound<Head>(entry.value, entry.key);
      if (head && pinKeyOf(head) === pin.key) return true;
      // A damaged head may yet be put right.
      if (head || !entry) await removeIfAbandoned(mesh, bucket, pin, entry?.revision);
      return false;
    });
    const unchecked = pins.length < checksLeft ? 0 : Math.max(0, count - pins.length);
    total += held.filter(Boolean).length + unchecked;
    checksLeft -= pins.length;
  }
  return total;
}

async function pinOlderRuns({ mesh, storeRetry }: Operator): Promise<void> {
  for (const bucket of stateBuckets(mesh)) {
    const keys: string[] = [];
    const flush = (): Promise<unknown> =>
      inParallel(keys.splice(0), READS_AT_ONCE, (key) =>
        withRetries(storeRetry, () => bucket.write(key, indexValue(mesh.clock.now()))),
      );
    for await (const { key, value } of scanWithRetries(bucket, 'head.*', storeRetry, Infinity)) {
      const head = decodeIfSound<Head>(value, key);
      const pinKey = head && pinKeyOf(head);
      if (pinKey && keys.push(pinKey) >= 4 * READS_AT_ONCE) await flush();
    }
    await flush();
  }
}
