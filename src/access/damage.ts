import { CorruptRecordError } from '../storage/records';
import { withRetries } from '../storage/retries';
import type { ClientCore } from './core';

/** Adds the remedy to the error that a damaged head causes. */
export function explainDamage(error: unknown): never {
  if (!(error instanceof CorruptRecordError)) throw error;
  const remedy = 'Restore it from a backup, or terminate the workflow to free its id';
  throw new CorruptRecordError(`${error.message}. ${remedy}.`, { cause: error });
}

/** Ends a workflow whose head cannot be read, in the only possible way: the head is moved to the dead letters. */
export async function discardIfDamaged(core: ClientCore, workflowId: string, error: unknown): Promise<void> {
  if (!(error instanceof CorruptRecordError)) throw error;
  await core.act(
    { action: 'terminate', target: workflowId, details: { damaged: true } },
    async ({ mesh, storeRetry }) => {
      const { bucket, key } = mesh.runs.locate(workflowId);
      // The revision is read before the damage is confirmed, so that a record which is restored meanwhile has a later
      // revision, and is not purged.
      const entry = await withRetries(storeRetry, () => bucket.read(key));
      const damage = await withRetries(storeRetry, () => mesh.runs.load(workflowId)).catch((cause: unknown) => cause);
      if (!entry || !(damage instanceof CorruptRecordError)) throw error;

      const letter = {
        kind: 'record',
        taskQueue: '',
        workflowId,
        reason: damage.message,
        atMs: mesh.clock.now(),
        key,
        body: entry.value,
      } as const;
      const name = mesh.random.token();
      await withRetries(storeRetry, () => mesh.deadLetters.file(name, letter));
      await withRetries(storeRetry, () => bucket.purge(key, entry.revision));
    },
  );
}
