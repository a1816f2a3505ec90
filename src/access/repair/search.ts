import { NewerFormatError } from '../../engine/format';
import type { Run } from '../../engine/head';
import type { OpenWork } from '../../engine/open-work';
import { isAbandoned } from '../../storage/key-index';
import type { Mesh } from '../../storage/mesh';
import { CorruptRecordError } from '../../storage/records';
import type { StoreRetryPolicy } from '../../storage/retries';
import { scanWithRetries } from '../../storage/scan';
import { type Bucket, type Entry, StoreError } from '../../storage/store';
import type { AccessFeature } from '../feature-access';
import type { Case, Finding } from './findings';

export interface ExaminedRun {
  workflowId: string;
  run: Run;
  /** The revision of the run's head. */
  revision: number;
}

/** What a feature adds to a repair. */
export interface RepairFeature extends AccessFeature {
  /** Says what only an owner's turn can begin for the feature, if there is any such work. */
  owedWork?(work: OpenWork): string | undefined;
  /** Finds what an open run needs of the feature's records and lacks. */
  examineRun?(search: Search, of: ExaminedRun, work: OpenWork): Promise<Finding[]>;
  /** The feature's records of one task queue or, without one, those that belong to no queue. */
  repairCases?(search: Search, taskQueue?: string): AsyncIterable<Case>;
}

/** One pass of a repair over a namespace. */
export interface Search {
  mesh: Mesh;
  features: readonly RepairFeature[];
  storeRetry: StoreRetryPolicy;
  taskQueue?: string;
  retryPaused: boolean;
  onWorkflow(): void;
}

export function orphan(key: string, unless: string, fix: () => Promise<void>): Finding {
  return { problem: 'orphan', detail: `Nothing refers to ${key}`, key, unless, fix };
}

/** Finds the index keys that a crash has left behind. `isCalledFor` may throw if the record is damaged. */
export async function* indexKeyCases(
  { mesh, storeRetry }: Search,
  bucket: Bucket,
  pattern: string,
  recordKeyOf: (indexKey: string) => string,
  isCalledFor: (indexKey: string, record: Entry) => boolean,
): AsyncGenerator<Case> {
  for await (const entry of scanWithRetries(bucket, pattern, storeRetry)) {
    const { key, revision } = entry;
    const diagnose = async (): Promise<Finding[]> => {
      const record = await bucket.read(recordKeyOf(key));
      try {
        if ((record && isCalledFor(key, record)) || !isAbandoned(entry, record?.revision, mesh.clock.now())) return [];
      } catch (error) {
        // The record's own case reports it.
        if (error instanceof CorruptRecordError) return [];
        throw error;
      }
      // A key that was about to go when it was scanned is no finding.
      if ((await bucket.read(key))?.revision !== revision) return [];
      return [{ problem: 'orphan', detail: `Nothing refers to ${key}`, key, fix: () => bucket.purge(key, revision) }];
    };
    yield { diagnose };
  }
}

/** A case for one KV entry. The first diagnosis uses the entry as it was scanned, and any later one reads it again. */
export function recordCase(
  bucket: Bucket,
  scanned: Entry | undefined,
  taskQueue: string | undefined,
  examine: (entry: Entry) => Promise<Finding[]>,
): Case {
  const { key } = scanned!;
  const diagnose = async (): Promise<Finding[]> => {
    const entry = scanned ?? (await bucket.read(key));
    scanned = undefined;
    try {
      return entry ? await examine(entry) : [];
    } catch (error) {
      if (error instanceof StoreError || error instanceof NewerFormatError) throw error;
      return [{ problem: 'damaged', detail: (error as Error).message, key }];
    }
  };
  return { taskQueue: typeof taskQueue === 'string' ? taskQueue : undefined, diagnose };
}
