import { workBucket } from './names';
import { decodeHint, decodeIfSound, encode } from './records';
import { scanAll } from './scan';
import type { Runs } from './runs';
import { type Entry, type Store, StoreError } from './store';
import type { WorkflowExecution } from '../model/values';

const MAX_PAGES_CHECKED = 20;

/**
 * Lists the runs that are paused until their code is fixed, so that a newly started node can retry them at once. The
 * list is only a hint: each run's own record says whether it is paused.
 */
export class PausedRuns {
  constructor(private readonly store: Store) {}

  async add(taskQueue: string, run: WorkflowExecution): Promise<void> {
    await this.store.bucket(workBucket(taskQueue)).write(this.keyOf(run), encode(run));
  }

  remove(taskQueue: string, run: WorkflowExecution): Promise<void> {
    return this.store.bucket(workBucket(taskQueue)).purge(this.keyOf(run));
  }

  /**
   * Yields each run once. Retrying a run can write its entry again, so a scan that yielded those too might never end.
   */
  async *list(taskQueue: string): AsyncGenerator<WorkflowExecution> {
    const seen = new Set<string>();
    for await (const { key, value } of scanAll(this.store.bucket(workBucket(taskQueue)), 'paused.*')) {
      if (seen.has(key)) continue;
      seen.add(key);
      const run = decodeHint<WorkflowExecution>(value);
      if (typeof run?.workflowId === 'string') yield run;
    }
  }

  /**
   * Counts the paused runs. A run stays listed after it resumes, so this first checks the oldest `checked` entries
   * against their runs and removes the stale ones, and repeats that until a page has no stale entry. A run that is
   * paused again meanwhile has a newer entry, which the purge leaves alone.
   */
  async count(taskQueue: string, runs: Runs, checked: number): Promise<number> {
    const bucket = this.store.bucket(workBucket(taskQueue));
    const removeIfStale = async ({ key, value, revision }: Entry): Promise<boolean> => {
      const listed = decodeIfSound<WorkflowExecution>(value, `The record ${key}`);
      const run = typeof listed?.workflowId === 'string' ? (await runs.load(listed.workflowId)).head.run : undefined;
      if (run?.paused && run.runId === listed!.runId) return false;
      await bucket.purge(key, revision);
      return true;
    };
    for (let pages = 0; pages < MAX_PAGES_CHECKED; pages++) {
      const page = await bucket.scan('paused.*', 0, checked);
      const removed = await Promise.all(page.map((entry) => removeIfStale(entry).catch(keepUnreadable)));
      if (!removed.includes(true)) break;
    }
    return bucket.count('paused.*');
  }

  private keyOf({ runId }: WorkflowExecution): string {
    return `paused.${runId}`;
  }
}

/** A run whose record is damaged stays listed. */
function keepUnreadable(error: unknown): false {
  if (error instanceof StoreError) throw error;
  return false;
}
