import type { RunSpec } from '../engine/events';
import { NewerFormatError } from '../engine/format';
import type { Task } from '../engine/task';
import type { StoredFailure } from '../model/values';
import { indexValue } from './key-index';
import { queueToken } from './names';
import { type Blobs, checkShape, encode, refuseIfNewer } from './records';
import { scanAll } from './scan';
import { isDeadLetter } from './shapes';
import { type Bucket, type Store, StoreError } from './store';
import type { UserMessage } from './user-stream';

const BUCKET = 'dead';
const ID = /^[\w=-]+\.[\w=-]+$/;

/** A message that could not be processed, kept for an operator to inspect. */
export type StoredDeadLetter = { taskQueue: string; reason: string; atMs: number } & (
  | { kind: 'activity'; task: Task; attempts: number; failure: StoredFailure }
  /**
   * A run that gave up. Retrying it starts `spec` with the run id `nextRunId`, so that a second retry can see that the
   * first has already happened.
   */
  | { kind: 'workflow'; workflowId: string; runId: string; nextRunId: string; spec: RunSpec; failure: StoredFailure }
  /** A message of a user's stream that a trigger could not use. `key` is its subject. */
  | ({ kind: 'trigger'; trigger: string; key: string; workflowId?: string } & Omit<UserMessage, 'subject'>)
  /** A message that could not be read or applied, exactly as it was queued. */
  | { kind: 'start' | 'signal' | 'task' | 'input' | 'record'; key: string; body: Uint8Array; workflowId?: string }
);

/** The index key by which a dead letter is found among those of its kind. */
export function kindKey(id: string, kind: string): string {
  return `kind.${id}.${kind}`;
}

export function idOfKindKey(key: string): string {
  return key.split('.').slice(1, 3).join('.');
}

/**
 * Stores dead letters under `letter.<task queue>.<name>`, and the chunks of large ones under
 * `blob.<task queue>.<name>`. A dead letter's id is `<task queue>.<name>`.
 */
export class DeadLetters {
  constructor(
    private readonly store: Store,
    private readonly blobs: Blobs,
  ) {}

  get bucket(): Bucket {
    return this.store.bucket(BUCKET);
  }

  ensure(): Promise<void> {
    return this.bucket.ensure();
  }

  /**
   * Stores a dead letter. `name` is a token that identifies the message, so that storing it again after a crash leaves
   * no duplicate.
   */
  async file(name: string, letter: StoredDeadLetter, ttlMs?: number): Promise<void> {
    const id = `${queueToken(letter.taskQueue)}.${name}`;
    const value = await this.blobs.fit(encode(letter), { bucket: BUCKET, prefix: `blob.${id}` }, ttlMs);
    await this.bucket.write(kindKey(id, letter.kind), indexValue(letter.atMs), { ttlMs });
    await this.bucket.write(`letter.${id}`, value, { ttlMs });
  }

  /** Oldest first, from the revision after `after`. */
  async *list(
    taskQueue?: string,
    pageSize?: number,
    after = 0,
  ): AsyncGenerator<[id: string, letter: StoredDeadLetter, revision: number]> {
    for await (const { key, value, revision } of scanAll(
      this.bucket,
      `letter.${pattern(taskQueue)}`,
      after,
      pageSize,
    )) {
      const id = key.slice('letter.'.length);
      yield [id, await this.open(id, value), revision];
    }
  }

  count(taskQueue: string): Promise<number> {
    return this.bucket.count(`letter.${pattern(taskQueue)}`);
  }

  async read(id: string): Promise<StoredDeadLetter | undefined> {
    const entry = ID.test(id) ? await this.bucket.read(`letter.${id}`) : undefined;
    return entry && this.open(id, entry.value);
  }

  async remove(id: string): Promise<void> {
    if (!ID.test(id)) return;
    const entry = await this.bucket.read(`letter.${id}`);
    if (entry) refuseIfNewer(entry.value, `The dead letter ${id}`);
    await this.bucket.purge(`letter.${id}`);
    // A letter that is filed again meanwhile keeps its index key, which is newer.
    if (entry) await this.bucket.purge(kindKey(id, '*'), entry.revision);
    await this.bucket.purge(`blob.${id}.>`);
  }

  /** Resolves to whether there was such a dead letter. */
  async removeNamed(taskQueue: string, name: string): Promise<boolean> {
    const id = `${queueToken(taskQueue)}.${name}`;
    if (!(await this.bucket.read(`letter.${id}`))) return false;
    await this.remove(id);
    return true;
  }

  /** Removes the dead letters of a run's activities, given those that have not succeeded. */
  async removeOfActivities(taskQueue: string, runId: string, seqs: number[]): Promise<void> {
    // Usually one has failed, and its letter is found without a listing of all the others.
    if (seqs.length === 1 && (await this.removeNamed(taskQueue, activityLetterName({ runId, seq: seqs[0] })))) return;
    const prefix = `letter.${queueToken(taskQueue)}.`;
    for (const key of await this.bucket.keys(`${prefix}*`))
      if (key.startsWith(`${prefix}${runId}-`)) await this.remove(key.slice('letter.'.length));
  }

  /**
   * Decodes a dead letter. A damaged record is returned with the kind `record`, so that it does not break a listing and
   * can be removed.
   */
  private async open(id: string, body: Uint8Array): Promise<StoredDeadLetter> {
    const what = `The dead letter ${id}`;
    try {
      return checkShape(await this.blobs.open<StoredDeadLetter>(body, what), isDeadLetter, what);
    } catch (error) {
      if (error instanceof StoreError || error instanceof NewerFormatError) throw error;
      return { kind: 'record', taskQueue: '', reason: (error as Error).message, atMs: 0, key: `letter.${id}`, body };
    }
  }
}

/** Begins with the id of the run that scheduled the activity, even if a dead letter of it was being tried again. */
export function activityLetterName({ runId, seq, detachedFrom }: Pick<Task, 'runId' | 'seq' | 'detachedFrom'>): string {
  return detachedFrom === undefined ? `${runId}-${seq}` : `${detachedFrom}-${seq}-${runId}`;
}

function pattern(taskQueue: string | undefined): string {
  return `${taskQueue === undefined ? '*' : queueToken(taskQueue)}.*`;
}
