import type { Task } from '../model/task';
import type { StoredFailure } from '../model/values';
import { queueToken } from './names';
import { type Blobs, encode } from './records';
import { scanAll } from './scan';
import type { Bucket, Store } from './store';

const BUCKET = 'dead';
const ID = /^[\w=-]+\.[\w=-]+$/;

/** A message that cannot be dealt with, kept for a person to look at. */
export type StoredDeadLetter = { taskQueue: string; reason: string; atMs: number } & (
  | { kind: 'activity'; task: Task; attempts: number; failure: StoredFailure }
  /** A message that could not be read or applied, exactly as it was queued. */
  | { kind: 'start' | 'task' | 'input'; key: string; body: Uint8Array; workflowId?: string }
);

/** Keys: `letter.<task queue>.<name>`, and `blob.` likewise. The last two tokens are the letter's id. */
export class DeadLetters {
  constructor(
    private readonly store: Store,
    private readonly blobs: Blobs,
  ) {}

  private get bucket(): Bucket {
    return this.store.bucket(BUCKET);
  }

  ensure(): Promise<void> {
    return this.bucket.ensure();
  }

  /** `name` is a token that identifies the message, so that filing it again after a crash leaves one letter. */
  async file(name: string, letter: StoredDeadLetter, ttlMs?: number): Promise<void> {
    const id = `${queueToken(letter.taskQueue)}.${name}`;
    const value = await this.blobs.fit(encode(letter), { bucket: BUCKET, prefix: `blob.${id}` }, ttlMs);
    await this.bucket.write(`letter.${id}`, value, { ttlMs });
  }

  async *list(taskQueue?: string): AsyncGenerator<[id: string, letter: StoredDeadLetter]> {
    for await (const { key, value } of scanAll(this.bucket, `letter.${pattern(taskQueue)}`)) {
      yield [key.slice('letter.'.length), await this.blobs.open(value, `The dead letter ${key}`)];
    }
  }

  async read(id: string): Promise<StoredDeadLetter | undefined> {
    const entry = ID.test(id) ? await this.bucket.read(`letter.${id}`) : undefined;
    return entry && this.blobs.open(entry.value, `The dead letter ${id}`);
  }

  async remove(id: string): Promise<void> {
    if (!ID.test(id)) return;
    await this.bucket.purge(`letter.${id}`);
    await this.bucket.purge(`blob.${id}.>`);
  }
}

function pattern(taskQueue: string | undefined): string {
  return `${taskQueue === undefined ? '*' : queueToken(taskQueue)}.*`;
}
