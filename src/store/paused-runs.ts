import { workBucket } from './names';
import { decodeHint, encode } from './records';
import { scanAll } from './scan';
import type { Store } from './store';
import type { WorkflowExecution } from '../model/values';

/** Lists the runs that wait for corrected code, so that a new node can try them at once. It is only a hint. */
export class PausedRuns {
  constructor(private readonly store: Store) {}

  async add(taskQueue: string, run: WorkflowExecution): Promise<void> {
    await this.store.bucket(workBucket(taskQueue)).write(this.keyOf(run), encode(run));
  }

  remove(taskQueue: string, run: WorkflowExecution): Promise<void> {
    return this.store.bucket(workBucket(taskQueue)).purge(this.keyOf(run));
  }

  async *list(taskQueue: string): AsyncGenerator<WorkflowExecution> {
    for await (const { value } of scanAll(this.store.bucket(workBucket(taskQueue)), 'paused.*')) {
      const run = decodeHint<WorkflowExecution>(value);
      if (typeof run?.workflowId === 'string') yield run;
    }
  }

  private keyOf({ runId }: WorkflowExecution): string {
    return `paused.${runId}`;
  }
}
