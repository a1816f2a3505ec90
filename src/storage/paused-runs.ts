import { workBucket } from './names';
import { decodeHint, decodeIfSound, encode } from './records';
import { scanAll } from './scan';
import type { Runs } from './runs';
import type { Entry, Store } from './store';
import type { WorkflowExecution } from '../model/values';

const MAX_PAGES_CHECKED = 20;

/** Lists the runs that wait for corrected code, so that a new node can try them at once. It is only a hint. */
export class PausedRuns {
  constructor(private readonly store: Store) {}

  async add(taskQueue: string, run: WorkflowExecution): Promise<void> {
    await this.store.bucket(workBucket(taskQueue)).write(this.keyOf(run), encode(run));
  }

  remove(taskQueue: string, run: WorkflowExecution): Promise<void> {
    return this.store.bucket(workBucket(taskQueue)).purge(this.keyOf(run));
  }

  /** Each run once. Trying a run lists it anew, and a scan that followed such entries might never end. */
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
   * A run stays listed after it has gone on. So the oldest `checked` entries are held against their runs, and removed
   * if they are stale, until a page has none such. A run that is paused again meanwhile has a newer entry, which stays.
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
      const removed = await Promise.all(page.map((entry) => removeIfStale(entry).catch(() => false)));
      if (!removed.includes(true)) break;
    }
    return bucket.count('paused.*');
  }

  private keyOf({ runId }: WorkflowExecution): string {
    return `paused.${runId}`;
  }
}
