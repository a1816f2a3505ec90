import type { Progress, Task } from '../../engine/task';
import { withRetries } from '../../storage/retries';
import type { ActivityHost } from './host';

/** One worker's view of a task's progress record. Its writes are conditional, and go one at a time. */
export class ProgressStore {
  /** The record as it was last read or written. */
  current: Progress | undefined;
  /** Whether a record was ever seen. If one was and there is none now, the activity has ended. */
  hasExisted = false;
  private revision = 0;
  private writing: Promise<unknown> | undefined;

  constructor(
    private readonly host: ActivityHost,
    private readonly task: Task,
  ) {}

  /** Whether there may be a record to remove in the end. */
  get exists(): boolean {
    return this.hasExisted || this.writing !== undefined;
  }

  async read(): Promise<Progress | undefined> {
    const { mesh, storeRetry } = this.host;
    ({ progress: this.current, revision: this.revision } = await withRetries(storeRetry, () =>
      mesh.tasks.readProgress(this.task),
    ));
    this.hasExisted ||= this.current !== undefined;
    return this.current;
  }

  /**
   * Writes what `change` makes of the record, reading it again for as long as other writers come first. `change`
   * returns undefined to leave the record alone, and then this resolves to false.
   */
  update(change: (current: Progress | undefined) => Progress | undefined): Promise<boolean> {
    const { mesh, storeRetry } = this.host;
    const write = async (): Promise<boolean> => {
      for (let next = change(this.current); next; next = change(await this.read())) {
        const revision = await mesh.tasks.writeProgress(this.task, next, this.revision, storeRetry);
        if (revision === undefined) continue;
        this.current = next;
        this.revision = revision;
        this.hasExisted = true;
        return true;
      }
      return false;
    };
    const result = this.writing?.then(write) ?? write();
    this.writing = result.catch(() => {});
    return result;
  }

  /** Resolves when no write is under way, so that none can land after the record is removed. */
  async whenWritten(): Promise<void> {
    await this.writing;
  }
}
